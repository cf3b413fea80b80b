#include "dataplane/daemon/arrival.h"

#include "common/heap.h"
#include "dataplane/daemon/follower.h"
#include "dataplane/daemon/handover.h"
#include "dataplane/daemon/outlet.h"
#include "dataplane/daemon/protection.h"
#include "dataplane/daemon/scribe.h"

struct arrival {
    struct host *host;
    struct move_key key;
    enum move_phase phase;
    uint64_t source_node;
    unsigned source_worker;
    struct connection *connection; /* from the first message on */
    struct follower follower;
    struct scribe *scribe; /* of a durable daemon, which must not arrive without its journal */
    struct timer deadline;
};

static void destroy(struct arrival *arrival)
{
    timer_stop(&arrival->host->timers, &arrival->deadline);
    map_remove(&arrival->host->arrivals, arrival->key.origin);
    scribe_destroy(arrival->scribe);
    follower_stop(&arrival->follower);
    host_bury(arrival->host, arrival->follower.daemon);
    free(arrival);
}

/* Never after activation, since the source takes a failure as leave to serve again. */
static void fail(struct arrival *arrival, const struct error *error)
{
    if (arrival->connection)
        move_send_failure(arrival->connection, &arrival->key, error);
    host_report_move(arrival->host, REPORT_TARGET, &arrival->key, MOVE_FAILED, error);
    destroy(arrival);
}

static void on_deadline(struct timer *timer)
{
    struct arrival *arrival = CONTAINER_OF(timer, struct arrival, deadline);
    struct error error;

    error_format(&error, -ETIMEDOUT,
                 "the %s phase took longer than the target's move_phase_ms allows",
                 move_phase_name(arrival->phase));
    fail(arrival, &error);
}

static void start_deadline(struct arrival *arrival)
{
    struct host *host = arrival->host;

    timer_start(&host->timers, &arrival->deadline,
                host->time.now + host->options->move_phase_ms * MILLISECOND, on_deadline);
}

static void enter(struct arrival *arrival, enum move_phase phase)
{
    INVARIANT(move_phase_may_become(arrival->phase, phase));
    arrival->phase = phase;
    start_deadline(arrival);
}

int arrival_expect(struct host *host, const struct order *order, struct error *error)
{
    if (map_get(&host->arrivals, order->key.origin) || map_get(&host->residents, order->key.origin))
        return FAIL(error, -EBUSY, "the target worker still has a copy of it");
    struct daemon *daemon =
        daemon_create(&order->daemon.spec, &order->data, 0, host->time.wall, error);
    if (!daemon)
        return error->code;
    struct arrival *arrival = NEW(struct arrival);
    arrival->host = host;
    arrival->key = order->key;
    arrival->source_node = order->daemon.source_node;
    arrival->source_worker = order->daemon.source_worker;
    arrival->follower.daemon = daemon;
    map_put(&host->arrivals, order->key.origin, arrival);
    enter(arrival, MOVE_SNAPSHOT);
    return 0;
}

void arrival_cancel(struct host *host, const struct move_key *key)
{
    struct arrival *arrival = map_get(&host->arrivals, key->origin);

    if (arrival && move_key_equal(key, &arrival->key))
        destroy(arrival);
}

/* The first arrival on that connection, or with NULL on any. */
static struct arrival *first_on(const struct host *host, const struct connection *connection)
{
    /* NOLINTBEGIN(clang-analyzer-unix.Malloc): it misses that a freed one left the map */
    MAP_FOREACH(struct arrival, arrival, &host->arrivals)
        if (!connection || arrival->connection == connection)
            return arrival;
    /* NOLINTEND(clang-analyzer-unix.Malloc) */
    return NULL;
}

void arrivals_free(struct host *host)
{
    for (struct arrival *arrival; (arrival = first_on(host, NULL));)
        destroy(arrival);
    map_free(&host->arrivals);
}

void arrivals_disconnect(struct host *host, struct connection *connection)
{
    struct error error;

    error_format(&error, -ENOTCONN, "the target lost its session with the source");
    for (struct arrival *arrival; (arrival = first_on(host, connection));)
        fail(arrival, &error);
}

/* A receipt's round is the phase. Before the replay, its bytes are the snapshot's. */
static void confirm(void *owner, const struct receipt *receipt)
{
    struct arrival *arrival = owner;
    WRITER_ON_STACK(fields, 16);

    if (receipt->round == MOVE_REPLAY)
        write_u64(&fields, receipt->record);
    write_u64(&fields, receipt->bytes);
    move_send(arrival->connection,
              receipt->round == MOVE_REPLAY ? MOVE_REPLAY_COMPLETE : MOVE_WRITTEN, &arrival->key,
              &fields, NULL, 0);
}

static void confirm_replay(struct arrival *arrival)
{
    struct receipt receipt = {MOVE_REPLAY, arrival->follower.sequence, arrival->follower.bytes};

    if (arrival->scribe)
        arrival->scribe->receipt = receipt;
    else
        confirm(arrival, &receipt);
}

static int on_log_start(struct arrival *arrival, struct reader *body, struct error *error)
{
    const struct daemon_spec *spec = &arrival->follower.daemon->spec;
    WRITER_ON_STACK(fields, SYNC_BEGIN_SIZE);

    arrival->follower.sequence = read_u64(body);
    if (body->failed || arrival->follower.sequence > SEQUENCE_START_MAX)
        return FAIL(error, -EPROTO, "the start of the input log is malformed");
    if (spec->ack != ACK_DURABLE || arrival->scribe)
        return 0;
    arrival->scribe = scribe_create(arrival->host, arrival->key.origin);
    arrival->scribe->written = confirm;
    arrival->scribe->owner = arrival;
    sync_begin_write(&fields, &(struct sync_begin){arrival->key.epoch, spec->life,
                                                   arrival->follower.sequence, SYNC_RESET});
    scribe_add(arrival->scribe, FOLLOW_BEGIN, &fields, body->at, body->left);
    return 0;
}

static int on_chunk(struct arrival *arrival, struct reader *body, struct error *error)
{
    struct chunk chunk;

    if (arrival->phase == MOVE_SNAPSHOT)
        enter(arrival, MOVE_TRANSFER);
    if (!chunk_read(body, &chunk))
        return FAIL(error, -EPROTO, "a chunk is malformed");
    int status = follower_take_chunk(&arrival->follower, &chunk,
                                     arrival->host->options->max_snapshot_bytes, error);
    if (status >= 0 && arrival->scribe) {
        scribe_add(arrival->scribe, FOLLOW_DATA, NULL, chunk.data, chunk.length);
        arrival->scribe->receipt =
            (struct receipt){MOVE_TRANSFER, 0, arrival->follower.transfer.bytes};
    }
    /* The source knows how long the whole may take. Here it only must not stall. */
    if (status == 0)
        start_deadline(arrival);
    if (status <= 0)
        return status;
    if (arrival->scribe)
        scribe_add(arrival->scribe, FOLLOW_END, NULL, NULL, 0);
    enter(arrival, MOVE_RESTORE);
    enter(arrival, MOVE_REPLAY);
    move_send(arrival->connection, MOVE_RESTORE_COMPLETE, &arrival->key, NULL, NULL, 0);
    confirm_replay(arrival);
    return 0;
}

static int on_inputs(struct arrival *arrival, struct reader *body, struct error *error)
{
    struct reader entry = *body;
    uint64_t keep_from = read_u64(body);
    struct batch batch;

    if (!batch_read(body, &batch))
        return FAIL(error, -EPROTO, "the input log is malformed");
    int status = follower_take_inputs(&arrival->follower, &batch, keep_from, error);
    if (status == 0 && arrival->scribe)
        scribe_add(arrival->scribe, FOLLOW_INPUTS, NULL, entry.at, entry.left);
    if (status == 0)
        confirm_replay(arrival);
    return status;
}

static int on_handover(struct arrival *arrival, struct reader *body, struct error *error)
{
    struct host *host = arrival->host;
    struct reader outlets;

    int status = handover_check(body, arrival->follower.daemon, &arrival->key, host->node_id,
                                host->worker, &outlets, error);
    if (status < 0)
        return status;
    struct resident *resident =
        resident_create(host, arrival->follower.daemon, arrival->key.epoch + 1);
    /* Which standbys it must wait for is the store's to say, so then no ticket may wake it. */
    if (resident->protection)
        protection_inherit(resident->protection, arrival->key.epoch,
                           &(struct event_log){.head.sequence = arrival->follower.sequence},
                           arrival->scribe);
    else
        resident->ticket = arrival->key.id;
    arrival->scribe = NULL;
    arrival->follower.daemon = NULL;
    if (!outlets_read(resident, &outlets)) {
        resident_destroy(resident);
        return FAIL(error, -EPROTO, "the hand-over is malformed");
    }
    move_send(arrival->connection, MOVE_ACTIVATE_ACK, &arrival->key, NULL, NULL, 0);
    host_report_move(host, REPORT_TARGET, &arrival->key, MOVE_COMPLETE, NULL);
    destroy(arrival);
    return 0;
}

static bool is_from_source(const struct arrival *arrival, const struct connection *connection)
{
    if (arrival->connection)
        return connection == arrival->connection;
    return connection->terms->peer.node_id == arrival->source_node &&
           connection->remote_lane == arrival->source_worker;
}

/* A message that its phase does not expect is a repeat, or late, and is ignored. */
void arrival_receive(struct host *host, struct connection *connection, const struct move_key *key,
                     enum move_message type, struct reader *body)
{
    struct arrival *arrival = map_get(&host->arrivals, key->origin);
    struct error error;
    int status = 0;

    if (!arrival || !move_key_equal(key, &arrival->key) || !is_from_source(arrival, connection)) {
        host->counters.drop_foreign_migration++;
        return;
    }
    arrival->connection = connection;
    if (type == MOVE_LOG_START && arrival->phase == MOVE_SNAPSHOT) {
        status = on_log_start(arrival, body, &error);
    } else if (type == MOVE_SNAPSHOT_READY && arrival->phase <= MOVE_TRANSFER) {
        status = on_chunk(arrival, body, &error);
    } else if (type == MOVE_BUFFERED_EVENTS && arrival->phase == MOVE_REPLAY) {
        status = on_inputs(arrival, body, &error);
    } else if (type == MOVE_ACTIVATE_TARGET && arrival->phase == MOVE_REPLAY) {
        status = on_handover(arrival, body, &error);
    } else if (type == MOVE_MIGRATION_FAILED) {
        move_read_failure(body, &error);
        arrival->connection = NULL;
        status = error.code;
    }
    if (status < 0)
        fail(arrival, &error);
}
