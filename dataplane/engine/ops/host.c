/* The ops that speak to the host and the bus, or listen to them. */
#include <stdio.h>

#include "dataplane/engine/ops/builtins.h"

#define METRIC_PREFIX "metric."

static int prepare_event_source(struct attributes *attributes, struct op *op, struct error *error)
{
    return builtin_share_by(attributes, op, SHARED_TOPIC, "kind", error);
}

static int prepare_phase(struct attributes *attributes, struct op *op, struct error *error)
{
    return builtin_share_by(attributes, op, SHARED_PHASE, "phase", error);
}

static int prepare_emit(struct attributes *attributes, struct op *op, struct error *error)
{
    return builtin_share_by(attributes, op, SHARED_TOPIC, "name", error);
}

static void emit(struct mesh_engine *engine, struct frame *frame, struct op *op,
                 struct value *value)
{
    step_give(
        engine, frame,
        &(struct mesh_step){.type = MESH_STEP_OUTPUT, .name = op->label, .value = &value->tensor});
    bus_publish(engine, op->shared, value);
    op_output(engine, frame, op, 0, op_input(frame, op, 0));
}

static void fire_emit(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    emit(engine, frame, op, op_input(frame, op, 0));
}

static void fire_notify(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    emit(engine, frame, op, engine->program.trigger);
}

/* Among the counters it has a prefix, so that it cannot pass for one of the engine's. */
static int prepare_record(struct attributes *attributes, struct op *op, struct error *error)
{
    struct program *program = &attributes->engine->program;
    char name[LABEL_SIZE];

    if (builtin_label(attributes, op, "name", error) < 0)
        return error->code;
    snprintf(name, sizeof(name), METRIC_PREFIX "%s", op->label);
    builtin_share(program, op, SHARED_METRIC, program_text(program, name, sizeof(name)));
    return 0;
}

static int prepare_increment(struct attributes *attributes, struct op *op, struct error *error)
{
    op->number = 1;
    if (prepare_record(attributes, op, error) < 0)
        return error->code;
    return attribute_integer(attributes, "delta", 0, INT64_MAX, &op->number, error);
}

static void report(struct mesh_engine *engine, struct frame *frame, struct op *op,
                   const struct mesh_tensor *value)
{
    step_give(engine, frame,
              &(struct mesh_step){.type = MESH_STEP_METRIC, .name = op->label, .value = value});
    op_output(engine, frame, op, 0, op_input(frame, op, 0));
}

static void fire_record(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    op->shared->count++;
    report(engine, frame, op, &op_input(frame, op, 0)->tensor);
}

static void fire_increment(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    struct mesh_tensor total = tensor_of_integer((int64_t *)&op->shared->count);

    op->shared->count += (uint64_t)op->number;
    report(engine, frame, op, &total);
}

const struct builtin host_ops[] = {
    {SIGNATURE("EventSource", 0, 0, 1), NULL, prepare_event_source, BUILTIN_SOURCE},
    {SIGNATURE("LifecyclePhase", 0, 0, 1), NULL, prepare_phase, BUILTIN_SOURCE},
    {SIGNATURE("AppEmit", 1, 1, 1), fire_emit, prepare_emit, BUILTIN_PASSES},
    {SIGNATURE("AppNotify", 1, 1, 1), fire_notify, prepare_emit, BUILTIN_PASSES},
    {SIGNATURE("Record", 1, 1, 1), fire_record, prepare_record, BUILTIN_PASSES},
    {SIGNATURE("IncrMetric", 1, 1, 1), fire_increment, prepare_increment, BUILTIN_PASSES},
    {.fire = NULL},
};
