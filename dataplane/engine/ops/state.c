/* The ops through which executions meet: limiters, holds and queues, each known by its name. */
#include "dataplane/engine/ops/builtins.h"

#define QUEUE_CAPACITY_USUAL 1024

static int set_capacity(struct shared *shared, int64_t capacity, struct error *error)
{
    if (shared->capacity && shared->capacity != (uint64_t)capacity)
        return FAIL(error, -EINVAL, "another node gives '%s' the size %" PRIu64, shared->name,
                    shared->capacity);
    shared->capacity = (uint64_t)capacity;
    return 0;
}

static int prepare_limiter(struct attributes *attributes, struct op *op, struct error *error)
{
    struct program *program = &attributes->engine->program;

    if (builtin_share_by(attributes, op, SHARED_LIMITER, "name", error) < 0)
        return error->code;
    if (op->shared->bit)
        return 0;
    if (program->limiter_count == LIMITERS_MAX)
        return FAIL(error, -ENOSPC, "an engine has at most %d limiters", LIMITERS_MAX);
    op->shared->bit = UINT64_C(1) << program->limiter_count;
    program->limiters[program->limiter_count++] = op->shared;
    return 0;
}

static int prepare_acquire(struct attributes *attributes, struct op *op, struct error *error)
{
    if (prepare_limiter(attributes, op, error) < 0 ||
        builtin_number(attributes, op, "n", 1, error) < 0)
        return error->code;
    return set_capacity(op->shared, op->number, error);
}

/* An execution holds one permit at most, so it cannot wait for itself. */
static bool take_permit(struct shared *limiter, struct frame *root)
{
    if (root->permits & limiter->bit)
        return true;
    if (limiter->count >= limiter->capacity)
        return false;
    limiter->count++;
    root->permits |= limiter->bit;
    return true;
}

static void fire_acquire(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    struct value *value = op_input(frame, op, 0);

    if (take_permit(op->shared, frame->root))
        op_output(engine, frame, op, 0, value);
    else if (op_has_output(op, 1))
        op_output(engine, frame, op, 1, value);
    else
        wait_suspend(engine, &(struct wait){0, NEVER, WAIT_PERMIT, .frame = frame, .op = op});
}

/*
 * A waiter is put back on the frontier with its permit, and passes when it runs again. Ending it
 * here could end its execution, and so recurse once for each waiter.
 *
 * All the waits of the execution go together, or a later one would queue behind other executions
 * for the permit that its own holds.
 */
static void admit_execution(struct mesh_engine *engine, const struct shared *limiter,
                            struct frame *root)
{
    TAILQ_FOREACH_MUTABLE(wait, &root->permit_waits, sibling) {
        if (wait->op->shared != limiter)
            continue;
        wait->frame->holds++;
        fifo_push(&engine->frontier, wait->frame, wait->op);
        wait_finish(engine, wait);
    }
}

static void admit_waiters(struct mesh_engine *engine, struct shared *limiter)
{
    for (struct wait *wait;
         (wait = TAILQ_FIRST(&limiter->waiters)) && take_permit(limiter, wait->frame->root);)
        admit_execution(engine, limiter, wait->frame->root);
}

void permits_release(struct mesh_engine *engine, struct frame *root, uint64_t permits)
{
    permits &= root->permits;
    root->permits &= ~permits;
    for (unsigned i = 0; i < engine->program.limiter_count; i++) {
        struct shared *limiter = engine->program.limiters[i];
        if (permits & limiter->bit) {
            limiter->count--;
            admit_waiters(engine, limiter);
        }
    }
}

static void fire_release(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    permits_release(engine, frame->root, op->shared->bit);
    op_output(engine, frame, op, 0, op_input(frame, op, 0));
}

static int prepare_stash(struct attributes *attributes, struct op *op, struct error *error)
{
    return builtin_share_by(attributes, op, SHARED_HOLD, "name", error);
}

static int prepare_flush(struct attributes *attributes, struct op *op, struct error *error)
{
    if (prepare_stash(attributes, op, error) < 0)
        return error->code;
    return attribute_integer(attributes, "keep", 0, 1, &op->number, error);
}

static void store(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    fifo_push(&op->shared->values, value_hold(op_input(frame, op, 0)), NULL);
    op_output(engine, frame, op, 0, engine->program.trigger);
}

static void fire_stash(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    if (fifo_count(&op->shared->values))
        value_drop(&engine->pool, fifo_pop(&op->shared->values).first);
    store(engine, frame, op);
}

/* Of a hold or a queue. op->number says to leave the value there. */
static void fire_take(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    struct fifo *values = &op->shared->values;

    if (!fifo_count(values)) {
        op_output(engine, frame, op, 1, engine->program.trigger);
        return;
    }
    op_output(engine, frame, op, 0, fifo_at(values, 0).first);
    if (!op->number)
        value_drop(&engine->pool, fifo_pop(values).first);
}

static int prepare_dequeue(struct attributes *attributes, struct op *op, struct error *error)
{
    return builtin_share_by(attributes, op, SHARED_QUEUE, "name", error);
}

static int prepare_enqueue(struct attributes *attributes, struct op *op, struct error *error)
{
    int64_t capacity = 0;

    if (prepare_dequeue(attributes, op, error) < 0 ||
        attribute_integer(attributes, "capacity", 1, QUEUE_CAPACITY_MAX, &capacity, error) < 0)
        return error->code;
    return capacity ? set_capacity(op->shared, capacity, error) : 0;
}

static void fire_enqueue(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    uint64_t capacity = op->shared->capacity ?: QUEUE_CAPACITY_USUAL;

    if (fifo_count(&op->shared->values) < capacity)
        store(engine, frame, op);
    else
        OP_FAIL(engine, frame, op, -ENOSPC, "the queue '%s' is at its capacity, of %" PRIu64,
                op->shared->name, capacity);
}

const struct builtin state_ops[] = {
    {SIGNATURE("Limit.Acquire", 1, 1, 2), fire_acquire, prepare_acquire, BUILTIN_PASSES},
    {SIGNATURE("Limit.Release", 1, 1, 1), fire_release, prepare_limiter, BUILTIN_PASSES},
    {SIGNATURE("Hold.Stash", 1, 1, 1), fire_stash, .prepare = prepare_stash},
    {SIGNATURE("Hold.Flush", 0, 1, 2), fire_take, .prepare = prepare_flush},
    {SIGNATURE("Serialize.Enqueue", 1, 1, 1), fire_enqueue, .prepare = prepare_enqueue},
    {SIGNATURE("Serialize.Dequeue", 0, 1, 2), fire_take, .prepare = prepare_dequeue},
    {.fire = NULL},
};
