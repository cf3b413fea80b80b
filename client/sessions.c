/* Which sessions a client has: with a seed to ask, and with the nodes that its daemons are on. */
#include "client/attachment.h"

/* Seeds are dialed this far apart, so a dead one costs little and a live one is seldom raced. */
#define SEED_STAGGER (100 * MILLISECOND)

/* A session's `user` is the client if it was dialed by a node's own list of addresses. */
static bool is_to_announced_address(const struct session *session)
{
    return session->user != NULL;
}

static void dial_next_seed(struct mesh_client *client)
{
    const struct client_driver *driver = &client->driver;
    unsigned index = client->seeds_tried++ % client->config.seed_count;
    struct contact contact = {client->config.seeds[index], NETWORK_ANY};
    struct path path;

    if (!client->seeds[index])
        client->seeds[index] = endpoint_dial(&client->endpoint, &path,
                                             driver->route(driver->output.driver, &contact, &path),
                                             client->config.seed_id);
}

static void seek(struct timer *timer)
{
    struct mesh_client *client = CONTAINER_OF(timer, struct mesh_client, seeking);

    if (!TAILQ_EMPTY(&client->endpoint.open))
        return;
    dial_next_seed(client);
    timer_start(&client->timers, timer, client_now(client) + SEED_STAGGER, seek);
}

struct session *client_gateway(struct mesh_client *client)
{
    struct session *session = TAILQ_FIRST(&client->endpoint.open);

    if (!session && !timer_is_running(&client->seeking))
        seek(&client->seeking);
    for (unsigned i = 0; session && i < client->gateway; i++)
        session = TAILQ_NEXT(session, link);
    if (!session)
        client->gateway = 0;
    return session ?: TAILQ_FIRST(&client->endpoint.open);
}

void client_change_gateway(struct mesh_client *client)
{
    client->gateway++;
    dial_next_seed(client);
}

void client_on_session_ended(struct mesh_client *client, struct session *session)
{
    for (unsigned i = 0; i < client->config.seed_count; i++) {
        if (client->seeds[i] != session)
            continue;
        client->seeds[i] = NULL;
        bool refused = !session->connection && session->reason.code != -ETIMEDOUT;
        if (refused || !client->refused)
            client->seed_error = session->reason;
        client->refused |= refused;
    }
}

int client_connect(struct mesh_client *client, struct error *error)
{
    client_step(client);
    uint64_t deadline = client_now(client) + client->config.connect_ms * MILLISECOND;
    unsigned last_try = client->seeds_tried + client->config.seed_count;

    client->refused = false;
    while (!client_gateway(client)) {
        /* A refusal is final once the other seeds have had their chance. */
        if (client->refused && client->seeds_tried > last_try) {
            *error = client->seed_error;
            return error->code;
        }
        if (!client_wait(client, deadline) && !client->refused && !client_gateway(client))
            return FAIL(error, -EHOSTUNREACH,
                        "no node answers at %s%s: check that the cluster is running, and `seeds` "
                        "in the client's config",
                        address_format(client->config.seeds[0]).text,
                        client->config.seed_count > 1 ? " or at the other seeds" : "");
        deadline = client->refused ? NEVER : deadline;
    }
    return 0;
}

struct session *client_reach(struct mesh_client *client, const struct location *location)
{
    const struct client_driver *driver = &client->driver;
    struct session *seed = NULL;
    struct session *session;
    struct path paths[DIAL_PATHS_MAX];
    unsigned count = 0;

    TAILQ_FOREACH(session, &client->endpoint.open, link) {
        if (session->terms.peer.node_id != location->node_id)
            continue;
        if (is_to_announced_address(session))
            return session;
        seed = session;
    }
    TAILQ_FOREACH(session, &client->endpoint.opening, link)
        if (session->terms.peer.node_id == location->node_id && is_to_announced_address(session))
            return session;

    for (unsigned i = 0; i < location->contacts.count; i++)
        count += driver->route(driver->output.driver, &location->contacts.items[i], &paths[count]);
    /* Behind a NAT, the seed's address may be the only one that works. */
    if (seed)
        paths[count++] = seed->terms.path;
    if (seed && address_equal(paths[0].remote, seed->terms.path.remote))
        return seed;
    session = endpoint_dial(&client->endpoint, paths, count, location->node_id);
    session->user = client;
    return session;
}
