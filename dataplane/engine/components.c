/* Calling a component, and the functions that it calls back. */
#include <stdio.h>

#include "dataplane/engine/engine.h"
#include "dataplane/engine/load/attributes.h"

static struct mesh_engine *engine_of(struct mesh_call *call)
{
    return CONTAINER_OF(call, struct mesh_engine, call.public);
}

static void declare(struct mesh_engine *engine, size_t index, const struct mesh_tensor *form)
{
    struct call *call = &engine->call;
    struct mesh_tensor least = *form;

    for (uint32_t i = 0; i < MIN(form->rank, MESH_RANK_MAX); i++)
        least.shape[i] = form->shape[i] == DIMENSION_FREE ? 1 : form->shape[i];
    if (tensor_measure(&least, engine->limits.tensor_bytes, &call->error) < 0) {
        call->failed = true;
        return;
    }
    call->forms[index] = program_allocate(&engine->program, 1, sizeof(*form));
    *call->forms[index] = *form;
    call->forms[index]->count = least.count;
    call->forms[index]->data = NULL;
}

static struct mesh_tensor *output(struct mesh_call *public, size_t index, uint32_t type,
                                  uint32_t rank, const int64_t *shape)
{
    struct mesh_engine *engine = engine_of(public);
    struct call *call = &engine->call;
    struct mesh_tensor form = {sizeof(form), type, rank, .count = 0};

    if (UNLIKELY(index >= call->output_room || call->failed))
        return NULL;
    for (uint32_t i = 0; i < MIN(rank, MESH_RANK_MAX); i++)
        form.shape[i] = shape[i];
    if (UNLIKELY(call->mode == CALL_CHECK)) {
        declare(engine, index, &form);
        return NULL;
    }
    value_drop(&engine->pool, call->outputs[index]);
    call->outputs[index] = value_create(&engine->pool, &form, &call->error);
    call->failed = !call->outputs[index];
    return call->failed ? NULL : &call->outputs[index]->tensor;
}

static int forward(struct mesh_call *public, size_t index, size_t input)
{
    struct mesh_engine *engine = engine_of(public);
    struct call *call = &engine->call;

    if (call->mode == CALL_PREPARE || input >= public->input_count || !call->inputs[input])
        return -EINVAL;
    if (index >= call->output_room)
        return 0;
    if (call->mode == CALL_CHECK) {
        declare(engine, index, call->inputs[input]);
        return 0;
    }
    value_drop(&engine->pool, call->outputs[index]);
    call->outputs[index] = value_hold(CONTAINER_OF(call->inputs[input], struct value, tensor));
    return 0;
}

static int fail(struct mesh_call *public, int code, const char *reason)
{
    struct call *call = &engine_of(public)->call;

    if (call->failed)
        return call->error.code;
    return FAIL(&call->error, code < 0 ? code : -EINVAL, "%s", reason ? reason : "");
}

static const struct mesh_tensor *attribute(struct mesh_call *public, const char *name)
{
    struct call *call = &engine_of(public)->call;
    struct value *value = NULL;

    if (call->mode == CALL_PREPARE && !call->failed)
        call->failed = attribute_value(call->attributes, name, &value, &call->error) < 0;
    return value ? &value->tensor : NULL;
}

static const char *setting(struct mesh_call *public, const char *key)
{
    struct mesh_engine *engine = engine_of(public);
    char name[2 * LABEL_SIZE];

    if (engine->call.mode != CALL_CREATE || !engine->host.setting)
        return NULL;
    snprintf(name, sizeof(name), "%s.%s", engine->call.slot->name, key);
    return engine->host.setting(engine->host.argument, name);
}

static uint64_t now(struct mesh_call *public)
{
    return engine_of(public)->now;
}

static uint64_t next_random(struct mesh_call *public)
{
    struct mesh_engine *engine = engine_of(public);

    return engine->call.mode == CALL_RUN ? engine_random(engine) : 0;
}

static int suspend(struct mesh_call *public, uint64_t *command)
{
    struct call *call = &engine_of(public)->call;

    if (!call->command)
        return fail(public, -EPERM, "only an op with MESH_OP_ASYNC may suspend");
    call->suspended = true;
    *command = call->command->id;
    return 0;
}

static int complete(struct mesh_call *public, uint64_t command,
                    const struct mesh_tensor *const *results, size_t count)
{
    struct mesh_engine *engine = engine_of(public);
    struct wait *wait = map_get(&engine->waits, command);
    struct error error;
    uint64_t bytes;

    if (engine->call.mode != CALL_RUN)
        return -EPERM;
    if (!wait || wait->type != WAIT_COMMAND)
        return -ENOENT;
    if (results_check(engine, results, count, &bytes, &error) < 0)
        return fail(public, error.code, error.text);
    if (engine->completions.length + bytes > engine->limits.ingress_bytes)
        return fail(public, -ENOBUFS,
                    "the completions of one poll are over the limit ingress_bytes");
    size_t start = parcel_open(&engine->completions);
    buffer_append(&engine->completions, &(uint8_t){MESSAGE_COMPLETE}, 1);
    results_write(&engine->completions, command, results, count);
    parcel_close(&engine->completions, start);
    /* Completions are applied after the timers that are due, and its timeout may be one. */
    wait_disarm(engine, wait);
    return 0;
}

static int timer(struct mesh_call *public, uint64_t delay, uint64_t tag)
{
    struct mesh_engine *engine = engine_of(public);
    struct slot *slot = engine->call.slot;
    struct wait model = {
        .type = WAIT_TIMER, .deadline = engine_after(engine, delay), .slot = slot, .tag = tag};
    struct error error;

    if (engine->call.mode != CALL_RUN || !slot->component.on_timer)
        return -EPERM;
    return wait_create(engine, &model, &error) ? 0 : fail(public, error.code, error.text);
}

static int publish(struct mesh_call *public, const char *kind, const struct mesh_tensor *given)
{
    struct mesh_engine *engine = engine_of(public);
    struct mesh_tensor tensor;
    struct error error;

    if (engine->call.mode != CALL_RUN)
        return -EPERM;
    if ((given && tensor_accept(&tensor, given, engine->limits.tensor_bytes, &error) < 0) ||
        bus_publish_named(engine, kind, given ? &tensor : NULL, &error) < 0)
        return fail(public, error.code, error.text);
    return 0;
}

static int save(struct mesh_call *public, const void *data, size_t length)
{
    struct call *call = &engine_of(public)->call;

    if (call->mode != CALL_SNAPSHOT)
        return -EPERM;
    buffer_append(call->saving, data, length);
    return 0;
}

static const struct mesh_call_runtime runtime = {
    .size = sizeof(struct mesh_call_runtime),
    .output = output,
    .forward = forward,
    .fail = fail,
    .attribute = attribute,
    .setting = setting,
    .now = now,
    .random = next_random,
    .suspend = suspend,
    .complete = complete,
    .timer = timer,
    .publish = publish,
    .save = save,
};

struct mesh_call *call_begin(struct mesh_engine *engine, enum call_mode mode, struct slot *slot,
                             const struct op *op)
{
    struct call *call = &engine->call;

    call->public = (struct mesh_call){&runtime, call->inputs, .host = engine->host.argument};
    call->mode = mode;
    call->slot = slot;
    call->command = NULL;
    call->suspended = false;
    call->failed = false;
    call->error.code = 0;
    call->output_room = 0;
    if (op) {
        /* An op with effects must do the same whether or not its node takes every output. */
        call->output_room = mode == CALL_RUN    ? MIN(op->definition->outputs_max, MESH_ARITY_MAX)
                            : mode == CALL_PURE ? op->output_count
                                                : 0;
        call->public.input_count = op->input_count;
        call->public.output_count = op->output_count;
        call->public.config = op->config;
        call->public.opset = op->opset;
    }
    return &call->public;
}

static void drop_outputs(struct mesh_engine *engine)
{
    for (size_t i = 0; i < engine->call.output_room; i++) {
        value_drop(&engine->pool, engine->call.outputs[i]);
        engine->call.outputs[i] = NULL;
    }
}

int call_end(struct mesh_engine *engine, int status)
{
    struct call *call = &engine->call;

    if (LIKELY(status >= 0 && !call->failed))
        return 0;
    drop_outputs(engine);
    if (!call->failed && call->error.code != status)
        error_format(&call->error, status, "%s", strerror(-status));
    return call->error.code;
}

static void write_outputs(struct mesh_engine *engine, struct frame *frame, const struct op *op)
{
    for (unsigned i = 0; i < engine->call.output_room; i++) {
        struct value *value = engine->call.outputs[i];
        engine->call.outputs[i] = NULL;
        if (value)
            frame_write(engine, frame, i < op->output_count ? op->outputs[i] : SITE_NONE, value);
    }
}

void fire_component(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    const struct mesh_op *definition = op->definition;
    struct call *call = &engine->call;

    call_begin(engine, definition->flags & MESH_OP_PURE ? CALL_PURE : CALL_RUN, op->slot, op);
    for (unsigned i = 0; i < op->input_count; i++) {
        const struct value *value = op_input(frame, op, i);
        call->inputs[i] = value ? &value->tensor : NULL;
    }
    /* Its command is made first, so that an op which could not wait has had no effect. */
    if (UNLIKELY(definition->flags & MESH_OP_ASYNC)) {
        uint64_t deadline = engine_after(engine, engine->limits.command_timeout_ms * MILLISECOND);
        call->command =
            wait_create(engine, &(struct wait){0, deadline, WAIT_COMMAND, .frame = frame, .op = op},
                        &call->error);
        if (!call->command) {
            op_fail(engine, frame, op, &call->error);
            return;
        }
    }
    int status = call_end(engine, definition->run(&call->public, op->slot->state));
    if (UNLIKELY(status < 0))
        op_fail(engine, frame, op, &call->error);
    write_outputs(engine, frame, op);
    if (UNLIKELY(call->suspended && status == 0))
        wait_announce(engine, call->command);
    else if (UNLIKELY(call->command))
        wait_finish(engine, call->command);
}

void component_fire_timer(struct mesh_engine *engine, struct slot *slot, uint64_t tag)
{
    struct mesh_call *call = call_begin(engine, CALL_RUN, slot, NULL);

    if (call_end(engine, slot->component.on_timer(call, slot->state, tag)) < 0)
        OP_FAIL(engine, NULL, NULL, engine->call.error.code, "a timer of the slot '%.60s': %s",
                slot->name, engine->call.error.text);
}
