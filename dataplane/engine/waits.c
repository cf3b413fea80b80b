/*
 * Timers and suspended ops. They are in a binary heap by deadline and then id, so those that fall
 * due together fire in the order in which they were made, in every copy of the engine.
 */
#include "dataplane/engine/engine.h"

static bool is_earlier(const struct wait *a, const struct wait *b)
{
    return a->deadline != b->deadline ? a->deadline < b->deadline : a->id < b->id;
}

static void put(struct mesh_engine *engine, struct wait *wait, size_t place)
{
    engine->heap[place] = wait;
    wait->place = place;
}

/* Puts `wait` where it belongs, starting from the vacant `place`. */
static void settle(struct mesh_engine *engine, struct wait *wait, size_t place)
{
    struct wait **heap = engine->heap;
    size_t count = engine->waits.count;

    for (; place > 1 && is_earlier(wait, heap[place / 2]); place /= 2)
        put(engine, heap[place / 2], place);
    for (size_t child; (child = 2 * place) <= count; place = child) {
        child += child < count && is_earlier(heap[child + 1], heap[child]);
        if (is_earlier(wait, heap[child]))
            break;
        put(engine, heap[child], place);
    }
    put(engine, wait, place);
}

static void queue_for_permit(struct wait *wait)
{
    struct frame *root = wait->frame->root;

    if (TAILQ_EMPTY(&root->permit_waits))
        TAILQ_INIT(&root->permit_waits);
    TAILQ_INSERT_TAIL(&root->permit_waits, wait, sibling);
    TAILQ_INSERT_TAIL(&wait->op->shared->waiters, wait, link);
}

struct wait *wait_create(struct mesh_engine *engine, const struct wait *model, struct error *error)
{
    if (model->type != WAIT_TICK && engine->pending >= engine->limits.pending) {
        error_format(error, -ENOSPC, "the engine is at its limit pending, of %" PRIu64,
                     engine->limits.pending);
        return NULL;
    }
    /* A tick is no part of the pool, since a full one must not stop an Interval for good. */
    struct wait *wait = model->type == WAIT_TICK ? NEW(struct wait)
                                                 : pool_take(&engine->pool, sizeof(*wait), error);
    if (!wait)
        return NULL;
    *wait = *model;
    wait->id = wait->id ?: ++engine->last_wait;
    if (wait->frame)
        wait->frame->holds++;
    if (wait->value)
        value_hold(wait->value);
    if (wait->frame && wait->type == WAIT_PERMIT)
        queue_for_permit(wait);
    engine->pending += wait->type != WAIT_TICK;
    map_put(&engine->waits, wait->id, wait);
    if (engine->waits.count >= engine->heap_capacity) {
        engine->heap_capacity = MAX(16, 2 * engine->heap_capacity);
        engine->heap = heap_resize(engine->heap, engine->heap_capacity * sizeof(struct wait *));
    }
    settle(engine, wait, engine->waits.count);
    return wait;
}

void wait_announce(struct mesh_engine *engine, const struct wait *wait)
{
    step_give(engine, wait->frame,
              &(struct mesh_step){
                  .type = MESH_STEP_SUSPENDED, .name = wait->op->name, .command = wait->id});
}

void wait_suspend(struct mesh_engine *engine, const struct wait *model)
{
    struct error error;
    struct wait *wait = wait_create(engine, model, &error);

    if (wait)
        wait_announce(engine, wait);
    else
        op_fail(engine, model->frame, model->op, &error);
}

void wait_disarm(struct mesh_engine *engine, struct wait *wait)
{
    wait->deadline = NEVER;
    settle(engine, wait, wait->place);
}

static void destroy(struct mesh_engine *engine, struct wait *wait)
{
    struct wait *last = engine->heap[engine->waits.count];

    map_remove(&engine->waits, wait->id);
    if (last != wait)
        settle(engine, last, wait->place);
    if (wait->type == WAIT_PERMIT) {
        TAILQ_REMOVE(&wait->op->shared->waiters, wait, link);
        TAILQ_REMOVE(&wait->frame->root->permit_waits, wait, sibling);
    }
    value_drop(&engine->pool, wait->value);
    if (wait->type == WAIT_TICK) {
        free(wait);
        return;
    }
    engine->pending--;
    pool_give(&engine->pool, wait, sizeof(*wait));
}

void wait_finish(struct mesh_engine *engine, struct wait *wait)
{
    struct frame *frame = wait->frame;

    destroy(engine, wait);
    if (frame)
        frame_release(engine, frame);
}

/* Ticks that were missed are skipped, and the next keeps to the original beat. */
static void tick(struct mesh_engine *engine, struct wait *wait)
{
    struct op *op = wait->op;
    uint64_t period = wait->tag;

    if (period) {
        wait->deadline = engine_after(engine, period - (engine->now - wait->deadline) % period);
        settle(engine, wait, wait->place);
    } else {
        destroy(engine, wait);
    }
    tick_fire(engine, op, period != 0);
}

static void fire(struct mesh_engine *engine, struct wait *wait)
{
    struct wait due = *wait;

    switch (wait->type) {
    case WAIT_TICK:
        tick(engine, wait);
        return;
    case WAIT_TIMER:
        destroy(engine, wait); /* first, so that there is room to set it again */
        component_fire_timer(engine, due.slot, due.tag);
        return;
    case WAIT_SLEEP:
        op_output(engine, wait->frame, wait->op, 0, wait->value);
        break;
    case WAIT_DELAY:
        execution_run_from(engine, wait->op, wait->value);
        break;
    case WAIT_RESPONSE:
        OP_FAIL(engine, wait->frame, wait->op, -ETIMEDOUT,
                "no response came within its timeout_ns, of %" PRId64, wait->op->number);
        break;
    default:
        OP_FAIL(engine, wait->frame, wait->op, -ETIMEDOUT,
                "it was not completed within the limit command_timeout_ms, of %" PRIu64,
                engine->limits.command_timeout_ms);
    }
    wait_finish(engine, wait);
}

void waits_fire_due(struct mesh_engine *engine)
{
    /* What is set meanwhile waits for the next poll, or a timer of no length would hold it up. */
    uint64_t newest = engine->last_wait;

    while (mesh_engine_deadline(engine) <= engine->now && engine->heap[1]->id <= newest)
        fire(engine, engine->heap[1]);
}

uint64_t mesh_engine_deadline(const struct mesh_engine *engine)
{
    return engine->waits.count ? engine->heap[1]->deadline : NEVER;
}

void waits_free(struct mesh_engine *engine)
{
    while (engine->waits.count)
        destroy(engine, engine->heap[engine->waits.count]);
    map_free(&engine->waits);
    free(engine->heap);
}
