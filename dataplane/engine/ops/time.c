/* The ops that tell the time or wait for it. */
#include "dataplane/engine/ops/builtins.h"

#define PERIOD_MIN 1000

static int prepare_interval(struct attributes *attributes, struct op *op, struct error *error)
{
    return builtin_number(attributes, op, "period_ns", PERIOD_MIN, error);
}

static int prepare_delay(struct attributes *attributes, struct op *op, struct error *error)
{
    return builtin_number(attributes, op, "delay_ns", 0, error);
}

static int prepare_after(struct attributes *attributes, struct op *op, struct error *error)
{
    if (op->input_count == 0)
        op->fire = NULL;
    return prepare_delay(attributes, op, error);
}

static void fire_after(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    struct wait model = {0, engine_after(engine, (uint64_t)op->number), WAIT_DELAY, .op = op,
                         .value = op_input(frame, op, 0)};
    struct error error;

    if (!wait_create(engine, &model, &error))
        op_fail(engine, frame, op, &error);
}

static void fire_sleep(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    wait_suspend(engine,
                 &(struct wait){0, engine_after(engine, (uint64_t)op->number), WAIT_SLEEP, frame,
                                op, .value = op_input(frame, op, 0) ?: engine->program.trigger});
}

static void fire_clock(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    builtin_give_integer(engine, frame, op, engine->now);
}

void ticks_start(struct mesh_engine *engine)
{
    struct error unused;

    LIST_EACH(struct body, module, &engine->program.modules) {
        for (struct op *op = module->ops; op < module->ops + module->op_count; op++) {
            if (!op->builtin || !(op->builtin->flags & BUILTIN_SOURCE) || op->fire || op->shared)
                continue;
            uint64_t delay = (uint64_t)op->number;
            wait_create(engine,
                        &(struct wait){0, engine_after(engine, delay), WAIT_TICK, .op = op,
                                       .tag = op->builtin->prepare == prepare_interval ? delay : 0},
                        &unused);
        }
    }
}

void tick_fire(struct mesh_engine *engine, struct op *op, bool repeats)
{
    struct frame *frame = execution_begin_at(engine, op);

    if (!frame)
        return;
    if (repeats)
        builtin_give_integer(engine, frame, op, engine->now);
    else
        op_output(engine, frame, op, 0, engine->program.trigger);
    frame_release(engine, frame);
}

const struct builtin time_ops[] = {
    {SIGNATURE("Pulse", 0, 0, 1), .flags = BUILTIN_SOURCE},
    {SIGNATURE("Interval", 0, 0, 1), NULL, prepare_interval, BUILTIN_SOURCE},
    {SIGNATURE("After", 0, 1, 1), fire_after, prepare_after, BUILTIN_SOURCE | BUILTIN_PASSES},
    {SIGNATURE("Sleep", 0, 1, 1), fire_sleep, prepare_delay, BUILTIN_PASSES},
    {SIGNATURE("Clock", 0, 1, 1), .fire = fire_clock},
    {.fire = NULL},
};
