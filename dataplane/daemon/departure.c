#include "dataplane/daemon/departure.h"

#include "common/heap.h"
#include "dataplane/daemon/follower.h"
#include "dataplane/daemon/handover.h"
#include "dataplane/daemon/inlet.h"
#include "dataplane/daemon/outlet.h"
#include "dataplane/daemon/protection.h"

#define CHUNK_OVERHEAD (PACKET_OVERHEAD + MESSAGE_HEADER_SIZE + MOVE_KEY_SIZE + CHUNK_HEADER_SIZE)

#define PROGRESS_INTERVAL (100 * MILLISECOND)
/* Bytes of the snapshot that the target has yet to put in its journal. */
#define UNWRITTEN_MAX (8 * MIB)

struct departure {
    struct resident *resident;
    struct move_key key;
    enum move_phase phase;
    struct location target;
    struct identity identity;
    struct connection *connection; /* NULL once nothing more will be said */
    struct feed feed;
    size_t lag_allowed; /* before producers are slowed */
    bool caught_up;     /* has been reported, which asks for leave to cut over */
    bool may_cut_over;
    bool handed_over;
    uint64_t state_bytes;
    uint64_t bytes_per_s; /* of the snapshot, or 0 */
    uint64_t written;     /* by the target, if the daemon is durable */
    uint64_t started_at;
    uint64_t reported_at;
    uint64_t frozen_at;
    struct timer pace;
    struct timer deadline;
    TAILQ_ENTRY(departure) link;
};

void departure_discard(struct resident *resident)
{
    struct departure *departure = resident->departure;

    if (!departure)
        return;
    timer_stop(&resident->host->timers, &departure->deadline);
    timer_stop(&resident->host->timers, &departure->pace);
    TAILQ_REMOVE(&resident->host->departures, departure, link);
    feed_stop(&departure->feed);
    identity_wipe(&departure->identity);
    free(departure);
    resident->departure = NULL;
}

static void resume(struct resident *resident)
{
    departure_discard(resident);
    resident_serve(resident);
}

static void fail(struct departure *departure, const struct error *error)
{
    struct resident *resident = departure->resident;

    if (departure->connection)
        move_send_failure(departure->connection, &departure->key, error);
    host_report_move(resident->host, REPORT_SOURCE, &departure->key, MOVE_FAILED, error);
    resume(resident);
}

static void report(struct departure *departure, enum move_phase phase)
{
    struct host *host = departure->resident->host;
    struct order *report = order_create(REPORT_SOURCE, host->worker);

    departure->reported_at = host->time.now;
    report->key = departure->key;
    report->progress.phase = phase;
    report->progress.state_bytes = departure->state_bytes;
    report->progress.sent_bytes =
        phase == MOVE_TRANSFER ? departure->feed.transfer.bytes : departure->state_bytes;
    report->progress.pause = host->time.now - departure->frozen_at;
    host_report(host, report);
}

/* How long that many bytes of the snapshot must take. */
static uint64_t paced_time(const struct departure *departure, uint64_t bytes)
{
    return departure->bytes_per_s
               ? (uint64_t)((unsigned __int128)bytes * SECOND / departure->bytes_per_s)
               : 0;
}

static void on_deadline(struct timer *timer);

static void enter(struct departure *departure, enum move_phase phase)
{
    struct host *host = departure->resident->host;
    bool last = phase == MOVE_COMPLETE || phase == MOVE_IN_DOUBT;
    uint64_t allowed = host->options->move_phase_ms * MILLISECOND +
                       (phase == MOVE_TRANSFER ? paced_time(departure, departure->state_bytes) : 0);

    INVARIANT(move_phase_may_become(departure->phase, phase));
    departure->phase = phase;
    timer_start(&host->timers, &departure->deadline, last ? NEVER : host->time.now + allowed,
                on_deadline);
    if (last) {
        departure->connection = NULL;
        feed_stop(&departure->feed);
    }
}

/* The target cannot be heard. After the hand-over, it may be the owner all the same. */
static void give_up(struct departure *departure, const struct error *error)
{
    if (!departure->handed_over) {
        fail(departure, error);
        return;
    }
    enter(departure, MOVE_IN_DOUBT);
    host_report_move(departure->resident->host, REPORT_SOURCE, &departure->key, MOVE_IN_DOUBT,
                     error);
}

static void on_deadline(struct timer *timer)
{
    struct departure *departure = CONTAINER_OF(timer, struct departure, deadline);
    struct error error;

    error_format(&error, -ETIMEDOUT, "the %s phase took longer than move_phase_ms allows",
                 move_phase_name(departure->phase));
    give_up(departure, &error);
}

void departures_disconnect(struct host *host, struct connection *connection)
{
    struct error error;

    error_format(&error, -ENOTCONN, "the source lost its session with the target");
    TAILQ_FOREACH_MUTABLE(departure, &host->departures, link)
        if (departure->connection == connection)
            give_up(departure, &error);
}

static void freeze(struct departure *departure)
{
    if (departure->resident->state == RESIDENT_FROZEN)
        return;
    departure->frozen_at = departure->resident->host->time.now;
    resident_freeze(departure->resident);
}

/* At a low rate chunks are smaller, or the target would take the gaps between them for a stall. */
static size_t chunk_size(const struct departure *departure)
{
    size_t size = MIN(CHUNK_SIZE, departure->connection->probe.settled - CHUNK_OVERHEAD);

    return departure->bytes_per_s ? MIN(size, departure->bytes_per_s / 2) : size;
}

/* Its log has other followers, and so goes on under the same numbers. */
static void announce_log(struct departure *departure)
{
    struct buffer readers = {0};
    WRITER_ON_STACK(fields, 8);

    write_u64(&fields, departure->feed.sent);
    outlets_write(departure->resident, &readers);
    move_send(departure->connection, MOVE_LOG_START, &departure->key, &fields, readers.data,
              readers.length);
    buffer_free(&readers);
}

static bool is_durable(const struct departure *departure)
{
    return departure->resident->daemon->spec.ack == ACK_DURABLE;
}

int departure_start(struct resident *resident, const struct order *order, struct error *error)
{
    struct host *host = resident->host;
    const struct location *target = &order->start.target;
    struct connection *connection = host_reach(host, target->node_id, target->worker);

    if (resident->departure || resident->state != RESIDENT_SERVING)
        return FAIL(error, -EBUSY, "it is moving already");
    if (!connection)
        return FAIL(error, -ENOTCONN, "the source has no session with the target");
    struct departure *departure = resident->departure = NEW(struct departure);
    departure->resident = resident;
    departure->key = order->key;
    departure->target = *target;
    departure->identity = order->start.identity;
    departure->connection = connection;
    departure->lag_allowed = INPUT_LOG_MAX / 2;
    departure->bytes_per_s = order->start.bytes_per_s;
    departure->started_at = host->time.now;
    TAILQ_INSERT_TAIL(&host->departures, departure, link);

    enter(departure, MOVE_SNAPSHOT);
    if (order->start.stop_and_copy ||
        resident->daemon->spec.kind->flags & MESH_KIND_NONDETERMINISTIC)
        freeze(departure);
    if (feed_start(&departure->feed, resident->daemon, host->options->max_snapshot_bytes,
                   chunk_size(departure), error) < 0) {
        resume(resident);
        return error->code;
    }
    if (resident->protection)
        announce_log(departure);
    departure->state_bytes = departure->feed.snapshot.size;
    /* A large state takes long to send, and producers should not wait for that. */
    departure->lag_allowed = MAX(departure->lag_allowed, departure->state_bytes / 8);
    enter(departure, MOVE_TRANSFER);
    report(departure, MOVE_TRANSFER);
    inlets_announce_move(resident, target);
    outlets_announce_move(resident, target);
    connection_request_fill(connection);
    return 0;
}

enum pressure departure_pressure(const struct departure *departure)
{
    return pressure_of_backlog(feed_lag(&departure->feed) +
                                   snapshot_backlog(&departure->feed.snapshot),
                               departure->lag_allowed);
}

uint64_t departure_oldest_needed(const struct departure *departure)
{
    return departure->feed.snapshot.ring_next;
}

enum move_phase departure_phase(const struct departure *departure)
{
    return departure->phase;
}

void departure_wake(struct departure *departure)
{
    if (departure->phase == MOVE_CUTOVER ||
        (departure->phase == MOVE_REPLAY &&
         departure->feed.cursor.place < departure->feed.inputs->end))
        connection_request_fill(departure->connection);
}

static void cut_over_if_close(struct departure *departure)
{
    if (departure->phase != MOVE_REPLAY || !departure->may_cut_over ||
        feed_lag(&departure->feed) > CUTOVER_LAG)
        return;
    freeze(departure);
    enter(departure, MOVE_CUTOVER);
    connection_request_fill(departure->connection);
}

static void on_pace(struct timer *timer)
{
    connection_request_fill(CONTAINER_OF(timer, struct departure, pace)->connection);
}

static bool send_chunk(struct departure *departure)
{
    struct host *host = departure->resident->host;
    uint64_t due = departure->started_at + paced_time(departure, departure->feed.transfer.bytes);
    struct chunk chunk;
    WRITER_ON_STACK(fields, CHUNK_HEADER_SIZE);

    if (due > host->time.now) {
        timer_start(&host->timers, &departure->pace, due, on_pace);
        return false;
    }
    if (is_durable(departure) &&
        departure->feed.transfer.bytes - departure->written > UNWRITTEN_MAX)
        return false;
    /* It may have taken what held the daemon back. */
    if (departure->resident->pressure != PRESSURE_NONE)
        resident_stir(departure->resident);
    INVARIANT(feed_next_chunk(&departure->feed, &chunk));
    chunk_write_header(&fields, &chunk);
    move_send(departure->connection, MOVE_SNAPSHOT_READY, &departure->key, &fields, chunk.data,
              chunk.length);
    if (transfer_is_done(&departure->feed.transfer)) {
        snapshot_end(&departure->feed.snapshot);
        timer_stop(&host->timers, &departure->pace);
        enter(departure, MOVE_RESTORE);
    }
    if (departure->phase == MOVE_RESTORE ||
        host->time.now >= departure->reported_at + PROGRESS_INTERVAL)
        report(departure, departure->phase);
    return departure->phase == MOVE_TRANSFER;
}

static bool send_inputs(struct departure *departure)
{
    struct batch batch;
    WRITER_ON_STACK(fields, 8);

    if (!feed_next_inputs(&departure->feed, &batch))
        return false;
    write_u64(&fields, event_log_oldest(&departure->resident->daemon->outputs));
    move_send(departure->connection, MOVE_BUFFERED_EVENTS, &departure->key, &fields,
              batch.records.at - BATCH_HEADER_SIZE, batch_size(&batch));
    return true;
}

static void hand_over(struct departure *departure)
{
    struct buffer record = {0};

    handover_write(&record, departure->resident, &departure->key, &departure->target,
                   &departure->identity);
    move_send(departure->connection, MOVE_ACTIVATE_TARGET, &departure->key, NULL, record.data,
              record.length);
    buffer_free(&record);
    departure->handed_over = true;
}

/* Its standbys can then go on from where the target starts, and the target's journal has it all. */
static bool is_drained(const struct departure *departure)
{
    const struct protection *protection = departure->resident->protection;

    return !protection || (protection_is_drained(protection) &&
                           (!is_durable(departure) || !feed_lag(&departure->feed)));
}

/* Sends one message, and says whether there may be another. */
static bool send_next(struct departure *departure)
{
    if (departure->phase == MOVE_TRANSFER)
        return send_chunk(departure);
    if (departure->phase == MOVE_RESTORE || departure->handed_over)
        return false;
    if (send_inputs(departure))
        return true;
    if (departure->phase == MOVE_CUTOVER && is_drained(departure))
        hand_over(departure);
    return false;
}

bool departures_fill(struct host *host, struct connection *connection)
{
    struct departure *departure;
    bool any_more = false;

    TAILQ_FOREACH(departure, &host->departures, link) {
        bool more = departure->connection == connection;
        /* A paused daemon's few last messages do not wait behind another's snapshot. */
        for (unsigned i = 0; more && i < CHUNKS_PER_TURN; i++) {
            if (departure->phase != MOVE_CUTOVER &&
                !connection_has_room(connection, SUBPROTOCOL_MIGRATION))
                break;
            more = send_next(departure);
        }
        any_more |= more;
    }
    return any_more;
}

static void on_restored(struct departure *departure)
{
    enter(departure, MOVE_REPLAY);
    departure->lag_allowed = MIN(departure->lag_allowed, feed_lag(&departure->feed) + FLOW_CREDIT);
    report(departure, MOVE_REPLAY);
    departure_wake(departure);
}

static void on_replayed(struct departure *departure, struct reader *body)
{
    uint64_t sequence = read_u64(body);
    uint64_t bytes = read_u64(body);
    uint64_t before = departure->feed.replayed;

    if (body->failed || !feed_confirm(&departure->feed, sequence, bytes)) {
        connection_fail(departure->connection, -EPROTO);
        return;
    }
    /* Producers get one byte for every two replayed, so the target always catches up. */
    size_t earned = (departure->feed.replayed - before) / 2;
    departure->lag_allowed -=
        MIN(earned, departure->lag_allowed - MIN(departure->lag_allowed, CUTOVER_LAG));
    if (!departure->caught_up && feed_lag(&departure->feed) <= CUTOVER_LAG) {
        departure->caught_up = true;
        report(departure, MOVE_CUTOVER);
    }
    cut_over_if_close(departure);
    resident_stir(departure->resident);
}

static void on_activated(struct departure *departure)
{
    enter(departure, MOVE_COMPLETE);
    departure->target.ticket = departure->key.id;
    resident_dismiss(departure->resident, &departure->target);
    host_forward(departure->resident->host, departure->key.origin, &departure->target);
    report(departure, MOVE_COMPLETE);
}

/* A message that its phase does not expect is a repeat, or late, and is ignored. */
void departure_receive(struct host *host, struct connection *connection, const struct move_key *key,
                       enum move_message type, struct reader *body)
{
    struct resident *resident = map_get(&host->residents, key->origin);
    struct departure *departure = resident ? resident->departure : NULL;
    struct error error;

    if (!departure || !move_key_equal(key, &departure->key) || !departure->connection)
        return;
    if (connection != departure->connection) {
        host->counters.drop_foreign_migration++;
    } else if (type == MOVE_RESTORE_COMPLETE && departure->phase == MOVE_RESTORE) {
        on_restored(departure);
    } else if (type == MOVE_WRITTEN) {
        uint64_t written = read_u64(body);
        departure->written = MIN(written, departure->feed.transfer.bytes);
        connection_request_fill(connection);
    } else if (type == MOVE_REPLAY_COMPLETE && departure->phase >= MOVE_REPLAY) {
        on_replayed(departure, body);
    } else if (type == MOVE_ACTIVATE_ACK && departure->handed_over) {
        on_activated(departure);
    } else if (type == MOVE_MIGRATION_FAILED) {
        move_read_failure(body, &error);
        departure->connection = NULL;
        fail(departure, &error);
    }
}

static void settle(struct departure *departure, bool committed)
{
    struct resident *resident = departure->resident;

    if (!committed) {
        /* The control core never records an abort once producers have been sent on. */
        INVARIANT(departure->phase != MOVE_COMPLETE);
        resume(resident);
        return;
    }
    /* The target records its activation itself, and that may outrun its word to this worker. */
    if (departure->phase == MOVE_CUTOVER)
        on_activated(departure);
    resident_dismiss(resident, &departure->target);
    host_forward(resident->host, departure->key.origin, &departure->target);
    resident_destroy(resident);
}

void departure_obey(struct resident *resident, const struct order *order)
{
    struct departure *departure = resident->departure;

    if (!departure || !move_key_equal(&order->key, &departure->key))
        return;
    if (order->type == ORDER_MOVE_CUTOVER) {
        departure->may_cut_over = true;
        cut_over_if_close(departure);
    } else if (order->type == ORDER_MOVE_ABORT && !departure->handed_over) {
        fail(departure, &order->error);
    } else if (order->type == ORDER_MOVE_SETTLE) {
        settle(departure, order->committed);
    }
}
