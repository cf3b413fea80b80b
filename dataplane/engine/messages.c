/*
 * Work that waits as bytes: checking and writing it on any thread, and applying it on the engine's.
 * It may have come through a snapshot, so it is read as warily as anything from outside.
 */
#include "dataplane/engine/engine.h"

/* The caller's structs may be longer than ours. */
static const struct mesh_input *input_at(const struct mesh_input *inputs, size_t index)
{
    return (const void *)((const char *)inputs + index * inputs->size);
}

/* Gives the input's place among the body's, or their count. */
static uint32_t find_input(const struct body *body, const struct mesh_input *inputs, size_t index)
{
    const char *name = input_at(inputs, index)->name;
    uint32_t place = 0;

    if (!name)
        return (uint32_t)MIN(index, body->input_count);
    while (place < body->input_count && strcmp(body->sites[body->inputs[place]].name, name) != 0)
        place++;
    return place;
}

static bool fits(const struct mesh_tensor *tensor, const struct mesh_tensor *form)
{
    if (tensor->type != form->type || form->rank == RANK_UNKNOWN)
        return tensor->type == form->type;
    for (uint32_t i = 0; i < MIN(form->rank, tensor->rank); i++)
        if (form->shape[i] != DIMENSION_FREE && form->shape[i] != tensor->shape[i])
            return false;
    return tensor->rank == form->rank;
}

int inputs_check(const struct mesh_engine *engine, const struct body *body,
                 const struct mesh_input *inputs, size_t count, uint64_t *bytes,
                 struct error *error)
{
    uint64_t given[MESH_ARITY_MAX / 64] = {0};
    struct mesh_tensor tensor;

    *bytes = 0;
    if (count > engine->limits.invoke_inputs)
        return FAIL(error, -EMSGSIZE, "%zu inputs are over the limit invoke_inputs, of %" PRIu64,
                    count, engine->limits.invoke_inputs);
    if (count && inputs->size < offsetof(struct mesh_input, value) + sizeof(void *))
        return FAIL(error, -EINVAL, "an input's `size` is not set");
    for (size_t i = 0; i < count; i++) {
        const struct mesh_input *input = input_at(inputs, i);
        uint32_t place = find_input(body, inputs, i);
        if (place == body->input_count && input->name)
            return FAIL(error, -ENOENT, "'%.60s' has no input '%.60s'", body->name, input->name);
        if (place == body->input_count)
            return FAIL(error, -ENOENT, "'%.60s' has only %u inputs", body->name, place);
        const struct site *site = &body->sites[body->inputs[place]];
        if (given[place / 64] >> place % 64 & 1)
            return FAIL(error, -EINVAL, "the input '%.60s' is given twice", site->name);
        given[place / 64] |= UINT64_C(1) << place % 64;
        if (tensor_accept(&tensor, input->value, engine->limits.tensor_bytes, error) < 0)
            return FAIL(error, error->code, "the input '%.60s': %s", site->name, error->text);
        if (site->form && !fits(&tensor, site->form))
            return FAIL(error, -EINVAL, "the input '%.60s' takes %s, not %s", site->name,
                        tensor_describe(site->form).text, tensor_describe(&tensor).text);
        *bytes += tensor_bytes(&tensor);
    }
    return 0;
}

/* The caller's `count` is not to be trusted, so it is worked out again. */
static void append_given(struct buffer *buffer, const struct mesh_tensor *given)
{
    struct mesh_tensor tensor = *given;

    tensor.count = 1;
    for (uint32_t i = 0; i < tensor.rank; i++)
        tensor.count *= (size_t)tensor.shape[i];
    buffer_append_tensor(buffer, &tensor);
}

void inputs_write(struct buffer *buffer, const struct body *body, const struct mesh_input *inputs,
                  size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct writer writer = buffer_extend(buffer, 2);
        write_u16(&writer, (uint16_t)find_input(body, inputs, i));
        append_given(buffer, input_at(inputs, i)->value);
    }
}

static struct value *read_value(struct mesh_engine *engine, struct reader *reader,
                                uint64_t *charged, struct error *error)
{
    struct mesh_tensor tensor;

    if (tensor_read(reader, &tensor, engine->limits.tensor_bytes, error) < 0)
        return NULL;
    struct value *value = value_copy(&engine->pool, &tensor, error);
    if (value && tensor_bytes(&tensor) <= *charged) {
        value->charged = true;
        *charged -= tensor_bytes(&tensor);
    }
    return value;
}

void inputs_apply(struct mesh_engine *engine, struct frame *frame, struct reader *inputs,
                  uint64_t *charged)
{
    const struct body *body = frame->body;
    struct error error;

    frame_open(engine, frame);
    while (inputs->left) {
        unsigned place = read_u16(inputs);
        struct value *value = read_value(engine, inputs, charged, &error);
        if (!value) {
            OP_FAIL(engine, frame, NULL, error.code, "an input of '%.60s': %s", body->name,
                    error.text);
            return;
        }
        frame_write(engine, frame, place < body->input_count ? body->inputs[place] : SITE_NONE,
                    value);
    }
}

int results_check(const struct mesh_engine *engine, const struct mesh_tensor *const *results,
                  size_t count, uint64_t *bytes, struct error *error)
{
    struct mesh_tensor tensor;

    *bytes = 0;
    if (count > MESH_ARITY_MAX)
        return FAIL(error, -EMSGSIZE, "an op has at most %d results", MESH_ARITY_MAX);
    for (size_t i = 0; i < count; i++) {
        if (tensor_accept(&tensor, results[i], engine->limits.tensor_bytes, error) < 0)
            return error->code;
        *bytes += tensor_bytes(&tensor);
    }
    if (*bytes > engine->limits.completion_bytes)
        return FAIL(error, -EMSGSIZE,
                    "%" PRIu64 " bytes are over the limit completion_bytes, of %" PRIu64, *bytes,
                    engine->limits.completion_bytes);
    return 0;
}

void results_write(struct buffer *buffer, uint64_t command,
                   const struct mesh_tensor *const *results, size_t count)
{
    buffer_append_u64(buffer, command);
    for (size_t i = 0; i < count; i++)
        append_given(buffer, results[i]);
}

static void apply_start(struct mesh_engine *engine, struct reader *message, uint64_t *charged)
{
    uint64_t id = read_u64(message);
    struct body *body = list_at(&engine->program.bodies, read_u32(message));
    struct frame *frame = body ? execution_begin(engine, body, id) : NULL;

    if (!frame)
        return;
    inputs_apply(engine, frame, message, charged);
    frame_release(engine, frame);
}

static void apply_results(struct mesh_engine *engine, struct wait *wait, struct reader *results,
                          uint64_t *charged)
{
    struct error error;

    for (unsigned i = 0; results->left && i < wait->op->output_count; i++) {
        struct value *value = read_value(engine, results, charged, &error);
        if (!value) {
            op_fail(engine, wait->frame, wait->op, &error);
            return;
        }
        frame_write(engine, wait->frame, wait->op->outputs[i], value);
    }
}

static void apply_outcome(struct mesh_engine *engine, enum message_type type,
                          struct reader *message, uint64_t *charged)
{
    struct wait *wait = map_get(&engine->waits, read_u64(message));
    char reason[TEXT_WIRE_MAX];

    if (!wait || wait->type != WAIT_COMMAND) {
        engine->counters.late++;
        return;
    }
    if (type == MESSAGE_COMPLETE) {
        apply_results(engine, wait, message, charged);
    } else {
        read_text(message, reason, sizeof(reason));
        OP_FAIL(engine, wait->frame, wait->op, -EIO, "%s", reason);
    }
    wait_finish(engine, wait);
}

static void apply_phase(struct mesh_engine *engine, const char *name)
{
    const struct shared *phase = names_get(&engine->program.shared_names[SHARED_PHASE], name);

    for (struct op *op = phase ? phase->listeners : NULL; op; op = op->next_listener)
        execution_run_from(engine, op, engine->program.trigger);
}

void message_apply(struct mesh_engine *engine, struct reader message, uint64_t *charged)
{
    enum message_type type = (enum message_type)read_u8(&message);
    char text[NAME_SIZE];

    switch (type) {
    case MESSAGE_START:
        apply_start(engine, &message, charged);
        break;
    case MESSAGE_COMPLETE:
    case MESSAGE_FAIL:
        apply_outcome(engine, type, &message, charged);
        break;
    case MESSAGE_ENVELOPE:
        read_text(&message, text, sizeof(text));
        inbound_deliver(engine, message, text);
        break;
    case MESSAGE_PHASE:
        read_text(&message, text, sizeof(text));
        apply_phase(engine, text);
        break;
    }
}
