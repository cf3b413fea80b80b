#include "client/attachment.h"

#include "common/text.h"
#include "dataplane/transport/json_fields.h"

#define RETRY_FIRST (200 * MICROSECOND)
#define RETRY_DOUBLINGS 9
#define TRIES_WITH_ONE_GATEWAY 3
/* Longer than a node waits for the store before it answers from its own copy. */
#define LOOKUP_TIMEOUT (3 * SECOND)

static void halt(struct attachment *attachment)
{
    struct mesh_client *client = attachment->client;

    flow_close(&attachment->flow, FLOW_END_DONE, NULL);
    calls_forget(&client->calls, attachment);
    timer_stop(&client->timers, &attachment->retry);
    timer_stop(&client->timers, &attachment->patience);
    attachment->session = NULL;
    attachment->state = ATTACHMENT_FAILED;
}

void attachment_fail(struct attachment *attachment, int code, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    error_vformat(&attachment->error, code, format, arguments);
    va_end(arguments);
    halt(attachment);
}

static void on_patience_gone(struct timer *timer)
{
    struct attachment *attachment = CONTAINER_OF(timer, struct attachment, patience);
    const struct mesh_client *client = attachment->client;
    bool alone = TAILQ_EMPTY(&client->endpoint.open) && client->seed_error.code;

    attachment_fail(attachment, -EHOSTUNREACH, "cannot reach '%s' for %" PRIu64 " ms: %s",
                    attachment->name, client->config.patience_ms,
                    alone ? client->seed_error.text : attachment->error.text);
}

static void start_patience(struct attachment *attachment)
{
    struct mesh_client *client = attachment->client;

    timer_start(&client->timers, &attachment->patience,
                client_now(client) + client->config.patience_ms * MILLISECOND, on_patience_gone);
}

static void on_retry(struct timer *timer);

static void retry_later(struct attachment *attachment, enum attachment_state state)
{
    struct mesh_client *client = attachment->client;

    attachment->state = state;
    attachment->session = NULL;
    timer_start(&client->timers, &attachment->retry,
                client_now(client) + (RETRY_FIRST << attachment->tries), on_retry);
    attachment->tries = MIN(attachment->tries + 1, RETRY_DOUBLINGS);
}

static void open_flow(struct attachment *attachment)
{
    struct connection *connection =
        lane_connection(&attachment->client->lane, attachment->session->terms.local_id,
                        attachment->location.worker);

    if (!connection) {
        retry_later(attachment, ATTACHMENT_RESOLVING); /* the node came back with fewer workers */
        return;
    }
    attachment->state = ATTACHMENT_OPENING;
    attachment->request.epoch = attachment->location.epoch;
    attachment->request.ticket = attachment->location.ticket;
    attachment->request.life = attachment->location.life;
    flow_open(&attachment->flow, connection, &attachment->request);
}

static void dial(struct attachment *attachment)
{
    attachment->state = ATTACHMENT_DIALING;
    attachment->session = client_reach(attachment->client, &attachment->location);
    if (attachment->session->state == SESSION_OPEN)
        open_flow(attachment);
}

/* A redirect may be ahead of the directory, so only a later epoch is news. */
static void go_to(struct attachment *attachment, const struct location *location)
{
    uint64_t life = attachment->location.life;

    if (location->epoch >= attachment->location.epoch)
        attachment->location = *location;
    if (attachment->location.life == life || !attachment->was_attached) {
        dial(attachment);
        return;
    }
    attachment->state = ATTACHMENT_INTERRUPTED;
    attachment->session = NULL;
    timer_stop(&attachment->client->timers, &attachment->patience);
}

int attachment_resume(struct attachment *attachment)
{
    struct error notice;

    client_step(attachment->client);
    start_patience(attachment);
    dial(attachment);
    error_format(&notice, MESH_DISCONTINUITY,
                 "discontinuity: '%s' lost its state, and has started again under epoch %" PRIu64
                 ", from its checkpoint if it has one",
                 attachment->name, attachment->location.life);
    return client_report(&notice);
}

static bool read_location(json_t *result, uint64_t *origin, struct location *location)
{
    uint64_t worker = 0;
    bool valid = field_id(result, "origin", origin) &&
                 field_number(result, "epoch", INT64_MAX, &location->epoch) &&
                 field_number(result, "life", INT64_MAX, &location->life) &&
                 field_id(result, "node_id", &location->node_id) &&
                 field_number(result, "worker", WORKERS_MAX - 1, &worker) &&
                 contacts_from_json(json_object_get(result, "contacts"), &location->contacts);

    location->worker = (unsigned)worker;
    return valid;
}

static void on_lookup_failed(struct attachment *attachment, const struct error *error)
{
    if (error->code == -ENOENT && attachment->request.origin) {
        attachment_fail(attachment, -ENOENT, "'%s' was stopped", attachment->name);
    } else if (error->code == -ENOTCONN || error->code == -ETIMEDOUT || error->code == -ENOSPC) {
        /* A node that is too slow to answer makes way for another. */
        if (error->code == -ETIMEDOUT && attachment->session)
            session_fail(attachment->session, -ETIMEDOUT);
        attachment->error = *error;
        retry_later(attachment, ATTACHMENT_RESOLVING);
    } else {
        attachment_fail(attachment, error->code, "%s", error->text);
    }
}

static void on_lookup(void *argument, json_t *result, const struct error *error)
{
    struct attachment *attachment = argument;
    struct location location = {0};
    uint64_t origin;

    if (error) {
        on_lookup_failed(attachment, error);
    } else if (!read_location(result, &origin, &location)) {
        attachment_fail(attachment, -EPROTO, "the node's answer to a lookup is malformed");
    } else if (attachment->request.origin && attachment->request.origin != origin) {
        attachment_fail(attachment, -ENOENT, "'%s' was stopped, and another daemon has its name",
                        attachment->name);
    } else {
        attachment->request.origin = origin;
        go_to(attachment, &location);
    }
}

static void resolve(struct attachment *attachment)
{
    struct mesh_client *client = attachment->client;

    attachment->state = ATTACHMENT_RESOLVING;
    if (attachment->tries >= TRIES_WITH_ONE_GATEWAY && client_gateway(client))
        client_change_gateway(client);
    attachment->session = client_gateway(client);
    if (attachment->session)
        calls_send(&client->calls, attachment->session, "lookup",
                   json_pack("{ss}", "name", attachment->name), LOOKUP_TIMEOUT, on_lookup,
                   attachment);
    else
        retry_later(attachment, ATTACHMENT_RESOLVING);
}

static void on_retry(struct timer *timer)
{
    struct attachment *attachment = CONTAINER_OF(timer, struct attachment, retry);

    if (attachment->state == ATTACHMENT_DIALING)
        dial(attachment);
    else
        resolve(attachment);
}

void attachment_start(struct attachment *attachment, struct mesh_client *client, const char *name,
                      const struct flow_handlers *handlers)
{
    attachment->client = client;
    attachment->flow.handlers = handlers;
    attachment->request.party = random_id();
    TAILQ_INSERT_TAIL(&client->attachments, attachment, link);
    if (text_check_name("daemon", name, &attachment->error) < 0) {
        halt(attachment);
        return;
    }
    TEXT_COPY(attachment->name, name);
    error_format(&attachment->error, -ETIMEDOUT, "its node does not answer");
    client_step(client);
    start_patience(attachment);
    resolve(attachment);
}

int attachment_await(struct attachment *attachment)
{
    while (attachment->state < ATTACHMENT_ATTACHED && !attachment->was_attached)
        client_wait(attachment->client, NEVER);
    return attachment->state == ATTACHMENT_FAILED ? client_report(&attachment->error) : 0;
}

void attachment_confirm(struct attachment *attachment)
{
    attachment->state = ATTACHMENT_ATTACHED;
    attachment->was_attached = true;
    attachment->tries = 0;
    timer_stop(&attachment->client->timers, &attachment->patience);
}

void attachment_stop(struct attachment *attachment)
{
    halt(attachment);
    TAILQ_REMOVE(&attachment->client->attachments, attachment, link);
    client_step(attachment->client);
}

/* With the session ready, the pause will hold no handshake. */
void attachment_on_moving(struct flow *flow, const struct location *target)
{
    client_reach(CONTAINER_OF(flow, struct attachment, flow)->client, target);
}

void attachment_on_ended(struct flow *flow, enum flow_end reason, const struct location *location)
{
    struct attachment *attachment = CONTAINER_OF(flow, struct attachment, flow);

    if (attachment->state == ATTACHMENT_ATTACHED || reason == FLOW_END_BUSY)
        start_patience(attachment);
    if (location && location->epoch > attachment->location.epoch) {
        go_to(attachment, location);
    } else if (reason == FLOW_END_BUSY) {
        retry_later(attachment, ATTACHMENT_DIALING);
    } else if (reason == FLOW_END_EXPIRED) {
        attachment_fail(attachment, -ESTALE,
                        "'%s' has forgotten this producer, which was away for longer than the "
                        "node's producer_expiry_ms. Its unacknowledged events may or may not have "
                        "taken effect",
                        attachment->name);
    } else if (reason == FLOW_END_LIMIT) {
        attachment_fail(attachment, -ENOSPC, "'%s' has as many %s as it may have", attachment->name,
                        attachment->request.flags & FLOW_SUBSCRIBE ? "subscribers" : "producers");
    } else if (reason == FLOW_END_TOO_LARGE) {
        attachment_fail(attachment, -EMSGSIZE, "'%s' refused an event as too large",
                        attachment->name);
    } else {
        retry_later(attachment, ATTACHMENT_RESOLVING);
    }
}

void attachments_extend_patience(struct mesh_client *client, uint64_t time)
{
    struct attachment *attachment;

    TAILQ_FOREACH(attachment, &client->attachments, link)
        if (timer_is_running(&attachment->patience))
            timer_start(&client->timers, &attachment->patience,
                        attachment->patience.deadline + time, on_patience_gone);
}

void attachments_on_session(struct mesh_client *client, struct session *session)
{
    struct attachment *attachment;

    TAILQ_FOREACH(attachment, &client->attachments, link) {
        if (attachment->session != session)
            continue;
        if (session->state == SESSION_OPEN) {
            open_flow(attachment);
            continue;
        }
        /* A lookup or a flow on the session is told of its end too, and goes on from there. */
        attachment->error = session->reason;
        attachment->session = NULL;
        if (attachment->state == ATTACHMENT_DIALING)
            retry_later(attachment, ATTACHMENT_RESOLVING);
    }
}
