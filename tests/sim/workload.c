#include "tests/sim/workload.h"

#include "client/subscriber.h"
#include "tests/sim/ledger.h"
#include "tests/sim/operator.h"
#include "tests/sim/user.h"

#define CLIENT_COUNT 3
#define EVENT_SIZE_MAX (40 * KIB)

struct client {
    struct user user;
    unsigned number;
    bool lossless;
    struct mesh_producer *producer;
    struct mesh_subscriber *subscriber;
    bool finishing;
    bool finished;
    uint64_t published;
    uint64_t resumed_at; /* the first event that the daemon's present life must have */

    /* Of the life that is being read. */
    uint64_t life;
    bool is_behind_life; /* that it subscribed to */
    bool restarted;      /* and nothing of the new life has been read */
    uint64_t sequence;
    struct ledger_output own; /* the last output about this client's events */
    uint64_t reads_again_at;
};

static struct client clients[CLIENT_COUNT];
static struct workload_totals totals;

/* Until a daemon has released anything, it may start again however it is protected. */
static void check_discontinuity(const struct client *client, bool has_had_any)
{
    if (has_had_any && operator_promises_no_loss(client->number % DAEMON_COUNT))
        violation("a daemon lost its state, though its level of acknowledgement rules that out");
}

static void on_producer_status(struct client *client, int status)
{
    if (status == MESH_DISCONTINUITY) {
        check_discontinuity(client, mesh_acknowledged(client->producer) > 0);
        trace("producer: %s", mesh_last_error());
        totals.discontinuities++;
        client->resumed_at = mesh_acknowledged(client->producer) + 1;
        client->finished = false; /* the new life must show an event of this client too */
    } else if (status < 0 && status != -EAGAIN) {
        violation("a producer failed: %s", mesh_last_error());
    }
}

static void publish(struct client *client)
{
    static uint8_t payload[EVENT_SIZE_MAX];
    bool loud = draw(0, 1999) == 0;

    for (uint64_t left = loud ? 60 : draw(1, chance(2) ? 200 : 6); left > 0; left--) {
        struct ledger_event event = {client->number, client->published + 1, loud};
        size_t size = draw(sizeof(event), draw(0, 199) ? 100 : EVENT_SIZE_MAX);
        memcpy(payload, &event, sizeof(event));
        int status = mesh_publish(client->producer, payload, size, left > 1 ? MESH_MORE : 0, 0);
        on_producer_status(client, status);
        if (status < 0)
            return;
        client->published++;
        totals.events++;
    }
    client->finished = client->finishing;
}

static void check_output(struct client *client, const struct mesh_output *output)
{
    struct ledger_output entry;

    memcpy(&entry, output->data, sizeof(entry));
    uint64_t last = client->restarted ? entry.life_start : client->sequence;
    if (output->link.sequence != last + 1 + output->missed)
        violation("output %" PRIu64 " came after %" PRIu64 ", with a gap of %" PRIu64 " reported",
                  output->link.sequence, last, output->missed);
    /* A daemon cannot hold outputs for a subscriber that it has not heard of yet. */
    if (client->lossless && output->missed && client->sequence)
        violation("a lossless subscriber missed %" PRIu64 " outputs", output->missed);
    if (entry.count != output->link.sequence)
        violation("output %" PRIu64 " was given as number %" PRIu64, entry.count,
                  output->link.sequence);
    /* One that came late may read both lives from the ring of a standby that took over. */
    if (client->sequence && entry.life != client->life &&
        !(client->is_behind_life && entry.life > client->life))
        violation("a subscriber went from one life to another without being told");
    client->life = entry.life;
    client->is_behind_life = entry.life < client->subscriber->attachment.location.life &&
                             client->subscriber->attachment.state != ATTACHMENT_INTERRUPTED;
    client->restarted = false;
    client->sequence = output->link.sequence;
    if (entry.producer == client->number)
        client->own = entry;
    totals.outputs++;
}

static void read_outputs(struct client *client)
{
    struct mesh_output output = {.size = sizeof(output)};
    int status;

    while ((status = mesh_receive(client->subscriber, &output, 0)) != -EAGAIN) {
        if (status == 0) {
            check_output(client, &output);
        } else if (status == MESH_DISCONTINUITY) {
            trace("subscriber: %s", mesh_last_error());
            check_discontinuity(client, client->sequence > 0);
            client->sequence = 0;
            client->restarted = true;
            client->own = (struct ledger_output){0};
        } else {
            violation("a subscriber failed: %s", mesh_last_error());
        }
        /* Its last event's output may have been in the gap. */
        client->finished &= status == 0 && !output.missed;
    }
}

static uint64_t act(struct user *user)
{
    struct client *client = CONTAINER_OF(user, struct client, user);

    if (!client->finished)
        publish(client);
    on_producer_status(client, mesh_flush(client->producer, 0));
    if (world.now >= client->reads_again_at)
        read_outputs(client);
    if (!client->finishing && draw(0, 149) == 0)
        client->reads_again_at = world.now + draw(100, 2000) * MILLISECOND;
    return draw(1, 40) * MILLISECOND;
}

void workload_start(void)
{
    totals = (struct workload_totals){0};
    for (unsigned i = 0; i < CLIENT_COUNT; i++) {
        struct client *client = &clients[i];
        const char *daemon = daemon_names[i % DAEMON_COUNT];
        *client = (struct client){.number = i, .lossless = i == 0 || chance(50), .resumed_at = 1};
        user_start(&client->user, "client", i + 1, ROLE_CLIENT, act);
        client->producer = producer_start(client->user.client, daemon);
        client->subscriber =
            subscriber_start(client->user.client, daemon, 1, client->lossless ? MESH_LOSSLESS : 0);
    }
}

void workload_finish(void)
{
    for (unsigned i = 0; i < CLIENT_COUNT; i++)
        clients[i].finishing = true;
}

const char *workload_outstanding(void)
{
    for (unsigned i = 0; i < CLIENT_COUNT; i++) {
        const struct client *client = &clients[i];
        if (!client->finished || mesh_acknowledged(client->producer) != client->published)
            return "a producer's events are not all acknowledged";
        if (client->own.number != client->published)
            return "a subscriber has not seen the effect of an acknowledged event";
        /* The ledger saw every number from the first to the last, once and in order. */
        if (client->own.first > client->resumed_at)
            violation("%s's events from %" PRIu64
                      " on were acknowledged with no discontinuity, but "
                      "the daemon has them from %" PRIu64 " on",
                      client->user.machine.name, client->resumed_at, client->own.first);
    }
    return NULL;
}

struct workload_totals workload_stop(void)
{
    for (unsigned i = 0; i < CLIENT_COUNT; i++) {
        mesh_producer_close(clients[i].producer);
        mesh_subscriber_close(clients[i].subscriber);
        user_stop(&clients[i].user);
    }
    return totals;
}
