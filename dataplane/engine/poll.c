/* The poll cycle: its phases in order, and the loop that runs ops. */
#include "dataplane/engine/engine.h"

/* Moves a queue of parcels aside, so that what is added while they are read waits for its turn. */
static struct reader take_parcels(struct mesh_engine *engine, struct buffer *queue)
{
    struct buffer taken = *queue;

    *queue = engine->draining;
    queue->length = 0;
    engine->draining = taken;
    return reader_of(taken.data, taken.length);
}

static uint64_t refusals(const struct mesh_engine *engine)
{
    return engine->ingress_dropped + engine->ingress_refused;
}

/* Other threads may not touch the bus, so it hears of what they were refused here. */
static void tell_refusals(struct mesh_engine *engine)
{
    int64_t fresh = (int64_t)(refusals(engine) - engine->refusals_told);
    struct mesh_tensor count = tensor_of_integer(&fresh);
    struct error error;

    engine->refusals_told += (uint64_t)fresh;
    bus_publish_named(engine, TOPIC_INGRESS, &count, &error);
}

static void drain_ingress(struct mesh_engine *engine)
{
    struct cell *cell;

    if (UNLIKELY(engine->loopback.length))
        for (struct reader parcels = take_parcels(engine, &engine->loopback); parcels.left;)
            inbound_deliver(engine, parcel_read(&parcels), "");
    /* One lap at most, or busy writers could keep the poll here. */
    for (uint64_t i = 0; i < engine->ingress.capacity && (cell = ingress_peek(&engine->ingress, 0));
         i++) {
        message_apply(engine, reader_of(cell->message.data, cell->message.length), &cell->charged);
        if (cell->charged)
            *budget_of(engine, cell->message.data[0]) -= cell->charged;
        ingress_advance(&engine->ingress, cell);
    }
    if (UNLIKELY(engine->refusals_told != refusals(engine)))
        tell_refusals(engine);
}

static bool must_park(const struct mesh_engine *engine, const struct frame *frame,
                      const struct op *op)
{
    return op->slot && op->slot->bit & engine->locked && !frame->root->boot &&
           !(op->definition->flags & MESH_OP_PURE);
}

/* The hot loop, built twice so that the usual one asks nothing about tracing or bootstraps. */
__attribute__((always_inline)) static inline void run_ops(struct mesh_engine *engine, bool watchful)
{
    uint64_t budget = engine->budget;
    uint64_t peak = engine->counters.frontier_peak;

    while (fifo_count(&engine->frontier) && budget) {
        peak = MAX(peak, fifo_count(&engine->frontier));
        struct pair next = fifo_pop(&engine->frontier);
        struct frame *frame = next.first;
        struct op *op = next.second;

        if (watchful && must_park(engine, frame, op)) {
            fifo_push(&engine->parked, frame, op);
            continue;
        }
        uint64_t start = watchful && engine->tracing ? span_begin(engine) : 0;
        op->fire(engine, frame, op);
        if (watchful && engine->tracing)
            span_end(engine, frame, op->name, op->type, start);
        frame_release(engine, frame);
        budget--;
    }
    engine->counters.ops += engine->budget - budget;
    engine->counters.frontier_peak = peak;
    engine->budget = budget;
}

static void drain_frontier(struct mesh_engine *engine)
{
    do {
        if (UNLIKELY(engine->boots_stirred))
            bootstrap_advance(engine);
        if (UNLIKELY(engine->tracing || engine->locked))
            run_ops(engine, true);
        else
            run_ops(engine, false);
    } while (engine->boots_stirred);
}

static void drain_completions(struct mesh_engine *engine)
{
    uint64_t uncharged = 0;

    for (struct reader parcels = take_parcels(engine, &engine->completions); parcels.left;)
        message_apply(engine, parcel_read(&parcels), &uncharged);
}

/* A parcel here is the execution, the peer's name and the envelope. */
static void flush_outbound(struct mesh_engine *engine)
{
    for (struct reader parcels = take_parcels(engine, &engine->outbound); parcels.left;) {
        struct reader parcel = parcel_read(&parcels);
        const char *addresses[ADDRESSES_MAX];
        char peer[NAME_SIZE];
        struct envelope envelope;
        struct error error;

        uint64_t execution = read_u64(&parcel);
        read_text(&parcel, peer, sizeof(peer));
        INVARIANT(envelope_read(parcel, &envelope, &error) == 0);
        for (unsigned i = 0; i < envelope.to.count; i++)
            addresses[i] = envelope.to.items[i];
        struct mesh_tensor bytes = tensor_of_bytes(parcel.at, parcel.left);
        step_give(engine, NULL,
                  &(struct mesh_step){.type = MESH_STEP_SEND,
                                      .execution = execution,
                                      .name = peer,
                                      .value = &bytes,
                                      .addresses = addresses,
                                      .address_count = envelope.to.count});
    }
}

static inline void run_phase(struct mesh_engine *engine, bool has_work, const char *name,
                             void (*phase)(struct mesh_engine *engine))
{
    if (!has_work)
        return;
    uint64_t start = UNLIKELY(engine->tracing) ? span_begin(engine) : 0;
    phase(engine);
    if (UNLIKELY(engine->tracing))
        span_end(engine, NULL, name, NULL, start);
}

static bool has_ops(const struct mesh_engine *engine)
{
    return fifo_count(&engine->frontier) || engine->boots_stirred;
}

static bool has_ingress(const struct mesh_engine *engine)
{
    return ingress_peek(&engine->ingress, 0) || engine->loopback.length ||
           engine->refusals_told != refusals(engine);
}

static bool has_more(struct mesh_engine *engine)
{
    if (has_ops(engine) || fifo_count(&engine->bus) || engine->completions.length ||
        mesh_engine_deadline(engine) <= engine->now)
        return true;
    if (engine->host.wake) {
        /* Pairs with the fence in entries.c: the writer sees this, or else we see its message. */
        engine->asleep = true;
        atomic_thread_fence(memory_order_seq_cst);
    }
    return has_ingress(engine);
}

bool engine_poll(struct mesh_engine *engine, uint64_t now, uint64_t budget)
{
    uint64_t start = UNLIKELY(engine->tracing) ? span_begin(engine) : 0;

    engine->now = MAX(engine->now, MIN(now, INT64_MAX));
    engine->budget = budget;
    engine->counters.polls++;
    atomic_store_explicit(&engine->asleep, false, memory_order_relaxed);
    if (UNLIKELY(!engine->started))
        ticks_start(engine);
    engine->started = true;

    run_phase(engine, engine->boots_stirred, "bootstrap", bootstrap_advance);
    run_phase(engine, has_ingress(engine), "ingress", drain_ingress);
    run_phase(engine, has_ops(engine), "frontier", drain_frontier);
    run_phase(engine, fifo_count(&engine->bus), "bus", bus_route);
    run_phase(engine, mesh_engine_deadline(engine) <= engine->now, "timers", waits_fire_due);
    run_phase(engine, engine->completions.length, "completions", drain_completions);
    run_phase(engine, has_ops(engine), "frontier", drain_frontier);
    run_phase(engine, engine->outbound.length, "outbound", flush_outbound);

    if (UNLIKELY(fifo_count(&engine->frontier))) {
        engine->counters.budgets_spent++;
        step_give(engine, NULL, &(struct mesh_step){.type = MESH_STEP_BUDGET});
    }
    if (UNLIKELY(engine->tracing)) {
        engine->cycle_ns = span_begin(engine) - start;
        span_end(engine, NULL, "poll", NULL, start);
    }
    return has_more(engine);
}

int mesh_engine_poll(struct mesh_engine *engine, uint64_t now)
{
    return engine_poll(engine, now, engine->limits.ops_per_poll);
}
