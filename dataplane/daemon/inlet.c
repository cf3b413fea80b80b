#include "dataplane/daemon/inlet.h"

#include "common/heap.h"
#include "common/log.h"
#include "common/text.h"
#include "dataplane/daemon/poison.h"
#include "dataplane/daemon/protection.h"

#define EXPIRIES_PER_TURN 256
#define THROTTLED_CREDIT (FLOW_CREDIT / 16)

struct inlet {
    struct flow flow;
    struct resident *resident;
    struct producer *producer;
    uint64_t released;  /* the position that may be acknowledged */
    uint64_t opened_at; /* the record that its first acknowledgement waits for */
    bool greeted;
    bool is_feedback;
    bool pauses;   /* until that rewind */
    bool deferred; /* events were left with the producer, which must be told to rewind */
    TAILQ_ENTRY(inlet) link;
};

static void on_expiry(struct timer *timer)
{
    struct resident *resident = CONTAINER_OF(timer, struct resident, expiry);
    struct host *host = resident->host;

    if (resident->state != RESIDENT_SERVING)
        return;
    for (unsigned i = 0; i < EXPIRIES_PER_TURN; i++) {
        struct producer *producer = TAILQ_FIRST(&resident->idle);
        if (!producer || producer->expires_at > host->time.now)
            break;
        TAILQ_REMOVE(&resident->idle, producer, idle_link);
        daemon_forget(resident->daemon, producer);
        host->counters.producers_expired++;
    }
    resident_stir(resident);
    inlets_watch_expiry(resident);
}

void inlets_watch_expiry(struct resident *resident)
{
    const struct producer *first = TAILQ_FIRST(&resident->idle);
    struct host *host = resident->host;

    timer_start(&host->timers, &resident->expiry,
                first ? MAX(first->expires_at, host->time.now + 1) : NEVER, on_expiry);
}

/* An edge's position is the daemon's horizon too, and never expires. */
static void make_idle(struct resident *resident, struct producer *producer)
{
    struct host *host = resident->host;

    producer->inlet = NULL;
    if (producer->upstream)
        return;
    producer->expires_at = host->time.now + host->options->producer_expiry_ms * MILLISECOND;
    TAILQ_INSERT_TAIL(&resident->idle, producer, idle_link);
    if (!timer_is_running(&resident->expiry))
        inlets_watch_expiry(resident);
}

void inlets_adopt_producers(struct resident *resident)
{
    MAP_FOREACH(struct producer, producer, &resident->daemon->producers)
        make_idle(resident, producer);
}

static void destroy(struct inlet *inlet)
{
    TAILQ_REMOVE(&inlet->resident->inlets, inlet, link);
    inlet->resident->inlet_count--;
    free(inlet);
}

static void close_inlet(struct inlet *inlet, enum flow_end reason, const struct location *location)
{
    flow_close(&inlet->flow, reason, location);
    make_idle(inlet->resident, inlet->producer);
    destroy(inlet);
}

static void on_ended(struct flow *flow, enum flow_end reason, const struct location *location)
{
    struct inlet *inlet = CONTAINER_OF(flow, struct inlet, flow);
    struct resident *resident = inlet->resident;

    if (reason == FLOW_END_DONE && !inlet->producer->upstream &&
        resident->state == RESIDENT_SERVING) {
        daemon_forget(resident->daemon, inlet->producer);
        resident_stir(resident);
    } else {
        make_idle(resident, inlet->producer);
    }
    destroy(inlet);
}

static enum pressure pressure_on(const struct inlet *inlet)
{
    return resident_pressure_on(inlet->resident, inlet->is_feedback);
}

static void acknowledge(struct inlet *inlet, bool rewind)
{
    struct flow *flow = &inlet->flow;
    bool throttles = inlet->resident->host->signals.backpressure > 0;

    if (UNLIKELY(!inlet->greeted))
        return;
    if (pressure_on(inlet) == PRESSURE_NONE)
        flow->credit =
            MAX(flow->credit, flow->bytes + (throttles ? THROTTLED_CREDIT : FLOW_CREDIT));
    flow_send_ack(flow, &(struct flow_ack){inlet->released, flow->credit, .rewind = rewind,
                                           .throttles = throttles});
}

static bool on_fill(struct flow *flow)
{
    struct inlet *inlet = CONTAINER_OF(flow, struct inlet, flow);
    bool rewind = inlet->deferred && pressure_on(inlet) == PRESSURE_NONE &&
                  inlet->released == inlet->producer->position;

    inlet->deferred &= !rewind;
    inlet->pauses &= !rewind;
    acknowledge(inlet, rewind);
    return false;
}

/* It stops after one that is set aside, so that this much stands if the next one crashes too. */
static int process_around_poison(struct inlet *inlet, struct reader *records)
{
    struct resident *resident = inlet->resident;
    struct reader clear =
        reader_of(records->at, poison_clear_bytes(resident, inlet->producer, *records));

    if (!clear.left) {
        poison_skip_event(resident, inlet->producer, records);
        inlet->deferred = inlet->pauses = true;
        return 0;
    }
    int status = daemon_process(resident->daemon, inlet->producer, &clear, REVIEW_BYTES,
                                resident->host->time.wall);
    read_span(records, (size_t)(clear.at - records->at));
    return status;
}

static int process(struct inlet *inlet, struct reader *records)
{
    struct resident *resident = inlet->resident;
    struct daemon *daemon = resident->daemon;
    struct host *host = resident->host;
    uint64_t before = daemon->events;
    uint64_t started_at = resident_start_timing(resident);
    int status = 0;

    while (status == 0 && records->left && pressure_on(inlet) != PRESSURE_FULL && !inlet->pauses) {
        daemon->intake = resident_intake(resident, inlet->is_feedback);
        status =
            UNLIKELY(resident->set_aside.length)
                ? process_around_poison(inlet, records)
                : daemon_process(daemon, inlet->producer, records, REVIEW_BYTES, host->time.wall);
        if (UNLIKELY(daemon->crash.signal))
            resident_freeze(resident);
        if (UNLIKELY(daemon->outputs.end - resident->reviewed >= REVIEW_BYTES ||
                     resident->departure || resident->checkpoint))
            resident_review(resident);
    }
    resident_stop_timing(resident, started_at);
    host->counters.events += daemon->events - before;
    if (UNLIKELY(status == 0 && records->left)) {
        inlet->deferred = true;
        host->counters.batches_deferred++;
    }
    if (!resident_holds(resident))
        inlet->released = inlet->producer->position;
    else if (daemon->events != before)
        protection_mark(resident->protection, inlet->producer);
    resident_stir(resident);
    return UNLIKELY(daemon->crash.signal) ? 0 : status;
}

/* One comparison deduplicates a whole batch. */
static int on_batch(struct flow *flow, const struct batch *batch)
{
    struct inlet *inlet = CONTAINER_OF(flow, struct inlet, flow);
    struct counters *counters = &inlet->resident->host->counters;
    uint64_t next = inlet->producer->position + 1;
    struct reader records;
    size_t length;

    reader_set(&records, batch->records.at, batch->records.left);
    flow_wake(flow);
    if (UNLIKELY(batch->first > next)) {
        counters->batches_deferred++; /* it was on its way behind one that was deferred */
        return 0;
    }
    for (uint64_t sequence = batch->first; UNLIKELY(sequence < next) && records.left; sequence++) {
        if (!record_read(&records, &length))
            return -EPROTO;
        counters->events_duplicate++;
    }
    int status = batch->records.left > RECORD_HEADER_SIZE + MESH_OUTPUT_MAX
                     ? -EMSGSIZE
                     : process(inlet, &records);
    if (LIKELY(status != -EMSGSIZE))
        return status;
    counters->drop_oversized_event++;
    acknowledge(inlet, false);
    close_inlet(inlet, FLOW_END_TOO_LARGE, NULL);
    return 0;
}

static const struct flow_handlers handlers = {
    .batch = on_batch, .ended = on_ended, .fill = on_fill};

/* The daemon behind an edge has started again, and numbers its outputs from 1 again. */
static void forget_old_life(struct resident *resident, struct producer *producer)
{
    log_warning("'%s' is fed by a daemon, %s, that has lost its state and started again",
                resident->daemon->spec.name, text_from_id(producer->upstream).text);
    resident->host->counters.edge_discontinuities++;
    daemon_forget(resident->daemon, producer);
}

/* Finds or admits the producer, and takes it from whatever had it. */
static struct producer *claim(struct resident *resident, const struct flow_request *request,
                              enum flow_end *refusal)
{
    struct daemon *daemon = resident->daemon;
    struct producer *producer = map_get(&daemon->producers, request->party);
    struct producer fresh = {
        .id = request->party,
        .upstream = request->upstream,
        .upstream_life = request->upstream ? request->upstream_life : 0,
        .position = MIN(MAX(request->from, 1), INT64_MAX) - 1,
    };

    *refusal = FLOW_END_EXPIRED;
    if (producer
            ? producer->upstream != fresh.upstream || producer->upstream_life > fresh.upstream_life
            : request->flags & FLOW_RESUME)
        return NULL;
    *refusal = FLOW_END_LIMIT;
    if (!producer)
        return daemon->producers.count < resident->host->options->max_producers
                   ? daemon_admit(daemon, &fresh)
                   : NULL;
    if (producer->inlet)
        close_inlet(producer->inlet, FLOW_END_UNKNOWN, NULL);
    if (producer->upstream_life < fresh.upstream_life) {
        forget_old_life(resident, producer);
        return daemon_admit(daemon, &fresh);
    }
    if (!producer->upstream)
        TAILQ_REMOVE(&resident->idle, producer, idle_link);
    if (request->flags & FLOW_RESUME || producer->position >= fresh.position)
        return producer;
    /* The daemon is back at a checkpoint, and the producer no longer has what came after that. */
    daemon_forget(daemon, producer);
    return daemon_admit(daemon, &fresh);
}

void inlet_open(struct resident *resident, struct connection *connection, uint32_t id,
                const struct flow_request *request)
{
    enum flow_end refusal;
    struct producer *producer = claim(resident, request, &refusal);

    if (!producer) {
        flow_refuse(connection, id, refusal, NULL);
        return;
    }
    struct inlet *inlet = NEW(struct inlet);
    *inlet = (struct inlet){.flow.handlers = &handlers,
                            .resident = resident,
                            .producer = producer,
                            .released = producer->position,
                            .opened_at = resident_admit_newcomer(resident)};
    inlet->greeted = !inlet->opened_at;
    inlet->is_feedback = request->upstream && request->flags & FLOW_FEEDBACK;
    producer->inlet = inlet;
    TAILQ_INSERT_TAIL(&resident->inlets, inlet, link);
    resident->inlet_count++;
    flow_accept(&inlet->flow, connection, id);
    acknowledge(inlet, true);
    resident_stir(resident);
}

void inlet_release(struct resident *resident, uint64_t id, uint64_t record, uint64_t position)
{
    const struct producer *producer = map_get(&resident->daemon->producers, id);
    struct inlet *inlet = producer ? producer->inlet : NULL;

    /* A mark from before the inlet may be of another producer under the same id. */
    if (!inlet || record <= inlet->opened_at)
        return;
    inlet->released = position;
    flow_wake(&inlet->flow);
}

bool inlets_greet(struct resident *resident, uint64_t record)
{
    struct inlet *inlet;
    bool waits = false;

    TAILQ_FOREACH(inlet, &resident->inlets, link) {
        if (!inlet->greeted && inlet->opened_at <= record) {
            inlet->greeted = true;
            acknowledge(inlet, true);
        }
        waits |= !inlet->greeted;
    }
    return waits;
}

void inlets_wake(struct resident *resident)
{
    struct inlet *inlet;

    TAILQ_FOREACH(inlet, &resident->inlets, link)
        flow_wake(&inlet->flow);
}

void inlets_announce_move(struct resident *resident, const struct location *target)
{
    struct inlet *inlet;

    TAILQ_FOREACH(inlet, &resident->inlets, link)
        flow_send_moving(&inlet->flow, target);
}

void inlets_close(struct resident *resident, enum flow_end reason, const struct location *location)
{
    TAILQ_FOREACH_MUTABLE(inlet, &resident->inlets, link) {
        acknowledge(inlet, false);
        close_inlet(inlet, reason, location);
    }
}
