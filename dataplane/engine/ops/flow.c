/* The ops that steer values within an execution. */
#include "dataplane/engine/ops/builtins.h"

static int prepare_constant(struct attributes *attributes, struct op *op, struct error *error)
{
    static const char *const forms[] = {"value",     "value_float", "value_floats",
                                        "value_int", "value_ints",  "value_string"};
    struct value *value = NULL;

    for (size_t i = 0; i < ARRAY_LENGTH(forms); i++)
        if (attribute_value(attributes, forms[i], &value, error) < 0)
            return error->code;
    if (attributes->count != 1)
        return FAIL(error, -EINVAL, "it needs one attribute, such as 'value'");
    if (op_has_output(op, 0))
        op->body->sites[op->outputs[0]].fixed = value;
    return 0;
}

static void fire_pass(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    op_output(engine, frame, op, 0, op_input(frame, op, 0));
}

static void fire_tee(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    for (unsigned i = 0; i < op->output_count; i++)
        op_output(engine, frame, op, i, op_input(frame, op, 0));
}

static void fire_trigger(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    op_output(engine, frame, op, 0, engine->program.trigger);
}

static int prepare_threshold(struct attributes *attributes, struct op *op, struct error *error)
{
    return builtin_number(attributes, op, "n", 1, error);
}

static void fire_threshold(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    if (++op->firings < (uint64_t)op->number)
        return;
    op->firings = 0;
    fire_pass(engine, frame, op);
}

static void fire_any(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    unsigned first = 0;

    while (first + 1 < op->input_count && !op_input(frame, op, first))
        first++;
    op_output(engine, frame, op, 0, op_input(frame, op, first));
}

static void fire_gate(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    const struct mesh_tensor *key = &op_input(frame, op, 1)->tensor;

    if (key->type == MESH_BOOL && key->count != 1) {
        OP_FAIL(engine, frame, op, -EINVAL, "its condition must be one bool, not %s",
                tensor_describe(key).text);
        return;
    }
    bool is_shut = key->type == MESH_BOOL && !tensor_integer(key, 0);
    op_output(engine, frame, op, is_shut, op_input(frame, op, 0));
}

static void fire_deadline_match(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    unsigned winner = op_input(frame, op, 0) ? 0 : 1;

    op_output(engine, frame, op, winner, op_input(frame, op, winner));
}

static void fire_random(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    builtin_give_integer(engine, frame, op, engine_random(engine));
}

static void fire_tag(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    builtin_give_integer(engine, frame, op, ++engine->last_tag);
}

const struct builtin flow_ops[] = {
    {SIGNATURE("Constant", 0, 0, 1), .prepare = prepare_constant},
    {SIGNATURE("PassThrough", 1, 1, 1), fire_pass, .flags = BUILTIN_PASSES},
    {SIGNATURE("Tee", 1, 1, MESH_ARITY_MAX), fire_tee, .flags = BUILTIN_PASSES},
    {SIGNATURE("OnTrigger", 1, MESH_ARITY_MAX, 1), .fire = fire_trigger},
    {SIGNATURE("Threshold", 1, 1, 1), fire_threshold, prepare_threshold, BUILTIN_PASSES},
    {SIGNATURE("Any", 1, MESH_ARITY_MAX, 1, .waits = "a"), .fire = fire_any},
    {SIGNATURE("Gate", 2, 2, 2), fire_gate, .flags = BUILTIN_PASSES},
    {SIGNATURE("DeadlineMatch", 2, 2, 2, .waits = "a"), fire_deadline_match,
     .flags = BUILTIN_PASSES},
    {SIGNATURE("RngU64", 0, 1, 1), .fire = fire_random},
    {SIGNATURE("CorrelateTag", 0, 1, 1), .fire = fire_tag},
    {.fire = NULL},
};
