/*
 * Delivering an envelope. Its fills for one module share an execution, so they can be joined. A
 * fill that fails is reported and dropped, and the others still arrive.
 */
#include "dataplane/engine/engine.h"

struct delivery {
    struct mesh_engine *engine;
    struct envelope envelope;
    unsigned frame_count;
    struct frame *frames[MODULES_MAX];
    unsigned port_count;
    const struct shared *ports[MESH_ARITY_MAX]; /* that have had their value */
};

static void report(struct mesh_engine *engine, const char *suffix, const struct error *error)
{
    struct error told = *error;

    if (suffix)
        error_format(&told, error->code, "a value for '%.80s' was dropped: %s", suffix,
                     error->text);
    engine->counters.receive_errors++;
    step_give(engine, NULL,
              &(struct mesh_step){.type = MESH_STEP_RECEIVE_FAILED,
                                  .code = told.code,
                                  .name = suffix,
                                  .text = told.text});
    bus_publish_text(engine, TOPIC_WIRE, told.text);
}

/* What does not fit the book is left out, since that is no reason to lose the envelope. */
static void learn(struct mesh_engine *engine, const struct envelope *envelope, const char *observed)
{
    if ((!envelope->claimed.count && !observed[0]) || strcmp(envelope->sender, engine->name) == 0)
        return;
    struct peer *peer = address_book_enter(engine, envelope->sender, true);
    for (unsigned i = 0; peer && i < envelope->claimed.count; i++)
        addresses_add(&peer->addresses, envelope->claimed.items[i]);
    if (peer && observed[0])
        addresses_add(&peer->addresses, observed);
}

static struct value *decode(struct mesh_engine *engine, struct fill *fill, struct error *error)
{
    struct mesh_tensor tensor;

    if (tensor_read(&fill->payload, &tensor, engine->limits.tensor_bytes, error) < 0 ||
        budget_charge(engine, &engine->pool.ingress_bytes, tensor_bytes(&tensor), error) < 0)
        return NULL;
    struct value *value = value_copy(&engine->pool, &tensor, error);
    if (value)
        value->charged = true;
    else
        engine->pool.ingress_bytes -= tensor_bytes(&tensor);
    return value;
}

static struct frame *frame_for(struct delivery *delivery, struct op *source)
{
    for (unsigned i = 0; i < delivery->frame_count; i++) {
        if (delivery->frames[i]->body == source->body) {
            frame_seed(delivery->engine, delivery->frames[i], &source->roots);
            return delivery->frames[i];
        }
    }
    struct frame *frame = execution_begin_at(delivery->engine, source);
    if (frame)
        delivery->frames[delivery->frame_count++] = frame;
    return frame;
}

static void give_bytes(struct mesh_engine *engine, struct frame *frame, const struct op *op,
                       unsigned output, const void *data, size_t length)
{
    struct mesh_tensor tensor = tensor_of_bytes(data, length);

    op_output_copy(engine, frame, op, output, &tensor);
}

static int fill_port(struct delivery *delivery, const char *name, struct value *value,
                     struct error *error)
{
    struct mesh_engine *engine = delivery->engine;
    const struct envelope *envelope = &delivery->envelope;
    const struct shared *port = names_get(&engine->program.shared_names[SHARED_PORT], name);
    WRITER_ON_STACK(request, sizeof(struct correlation) + NAME_SIZE);

    if (!port)
        return FAIL(error, -ENOENT, "no Recv has that port");
    for (unsigned i = 0; i < delivery->port_count; i++)
        if (delivery->ports[i] == port)
            return FAIL(error, -EEXIST, "the envelope has an earlier value for that port");
    delivery->ports[delivery->port_count++] = port;
    write_u64(&request, envelope->correlation.command);
    write_u64(&request, envelope->correlation.issued_at);
    write_text(&request, envelope->sender);
    for (struct op *op = port->listeners; op; op = op->next_listener) {
        struct frame *frame = frame_for(delivery, op);
        if (!frame)
            continue;
        op_output(engine, frame, op, 0, value);
        if (envelope->role == ENVELOPE_REQUEST)
            give_bytes(engine, frame, op, 1, request.start, request.length);
        give_bytes(engine, frame, op, 2, envelope->sender, strlen(envelope->sender));
    }
    return 0;
}

static int fill_component(struct delivery *delivery, const char *path, struct value *value,
                          struct error *error)
{
    struct mesh_engine *engine = delivery->engine;
    const char *infix = strstr(path, OP_INFIX);
    char name[TEXT_WIRE_MAX] = "";

    if (infix)
        memcpy(name, path, (size_t)(infix - path));
    struct slot *slot = program_slot(&engine->program, name);
    if (!infix || !slot || !slot->component.receive)
        return FAIL(error, -ENOENT, "no component takes messages in that slot");
    const char *sender = delivery->envelope.sender;
    struct mesh_tensor from = tensor_of_bytes(sender, strlen(sender));
    struct mesh_call *call = call_begin(engine, CALL_RUN, slot, NULL);
    engine->call.inputs[0] = &value->tensor;
    engine->call.inputs[1] = &from;
    call->input_count = 2;
    if (call_end(engine, slot->component.receive(call, slot->state, infix + strlen(OP_INFIX))) == 0)
        return 0;
    *error = engine->call.error;
    return error->code;
}

static const char *after(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

static int route(struct delivery *delivery, const char *suffix, struct value *value,
                 struct error *error)
{
    const char *port = after(suffix, PORT_PREFIX);
    const char *component = after(suffix, COMPONENT_PREFIX);

    if (port)
        return fill_port(delivery, port, value, error);
    if (component)
        return fill_component(delivery, component, value, error);
    return FAIL(error, -EBADMSG, "that is neither a port nor a component");
}

static void deliver_fills(struct delivery *delivery)
{
    struct mesh_engine *engine = delivery->engine;
    struct error error;
    struct fill fill;

    for (unsigned i = 0; i < delivery->envelope.fill_count; i++) {
        if (!fill_read(&delivery->envelope.fills, &fill)) {
            error_format(&error, -EBADMSG, "an envelope is cut short after %u values", i);
            report(engine, NULL, &error);
            break;
        }
        struct value *value = decode(engine, &fill, &error);
        if (!value || route(delivery, fill.suffix, value, &error) < 0)
            report(engine, fill.suffix, &error);
        value_drop(&engine->pool, value);
    }
    for (unsigned i = 0; i < delivery->frame_count; i++)
        frame_release(engine, delivery->frames[i]);
}

static void deliver_response(struct mesh_engine *engine, struct envelope *envelope)
{
    struct wait *wait = map_get(&engine->waits, envelope->correlation.command);
    struct error error;
    struct fill fill;

    if (!wait || wait->type != WAIT_RESPONSE || wait->tag != envelope->correlation.issued_at) {
        engine->counters.late++;
        return;
    }
    for (unsigned i = 0; i < wait->op->output_count; i++) {
        if (i == envelope->fill_count || !fill_read(&envelope->fills, &fill)) {
            OP_FAIL(engine, wait->frame, wait->op, -EBADMSG, "the response has only %u values", i);
            break;
        }
        struct value *value = decode(engine, &fill, &error);
        if (value)
            frame_write(engine, wait->frame, wait->op->outputs[i], value);
        else
            op_fail(engine, wait->frame, wait->op, &error);
    }
    bus_publish_text(engine, TOPIC_RESPONSE, envelope->sender);
    wait_finish(engine, wait);
}

void inbound_deliver(struct mesh_engine *engine, struct reader bytes, const char *observed)
{
    struct delivery delivery;
    struct error error;

    delivery.engine = engine;
    delivery.frame_count = 0;
    delivery.port_count = 0;
    if (envelope_read(bytes, &delivery.envelope, &error) < 0) {
        report(engine, NULL, &error);
        return;
    }
    engine->counters.received++;
    learn(engine, &delivery.envelope, observed);
    if (delivery.envelope.role == ENVELOPE_RESPONSE)
        deliver_response(engine, &delivery.envelope);
    else
        deliver_fills(&delivery);
}
