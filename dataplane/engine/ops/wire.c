/* The ops that send envelopes, and the source that their values arrive at. See inbound.c too. */
#include <stdio.h>

#include "common/text.h"
#include "dataplane/engine/ops/builtins.h"
#include "dataplane/engine/settings.h"

#define TIMEOUT_USUAL (30 * SECOND)

static int prepare_receive(struct attributes *attributes, struct op *op, struct error *error)
{
    return builtin_share_by(attributes, op, SHARED_PORT, "port", error);
}

/* Gives how many it has. A port that is not a whole path gets the prefix of one. */
static int split(struct attributes *attributes, const char *attribute, const char ***items,
                 struct error *error)
{
    struct program *program = &attributes->engine->program;
    bool of_ports = strcmp(attribute, "port") == 0;
    const char *rest = NULL;
    char item[LABEL_SIZE];
    char path[LABEL_SIZE + sizeof(PORT_PREFIX)];
    int count = 0;

    if (attribute_text(attributes, attribute, &rest, error) < 0)
        return error->code;
    *items = program_allocate(program, rest ? strlen(rest) / 2 + 2 : 1, sizeof(char *));
    while (rest) {
        next_item(&rest, item, sizeof(item));
        bool is_path = of_ports && item[0] == '/';
        if (!is_path && text_check_name(attribute, item, error) < 0)
            return error->code;
        snprintf(path, sizeof(path), "%s%s", of_ports && !is_path ? PORT_PREFIX : "", item);
        (*items)[count++] = program_text(program, path, sizeof(path));
    }
    return count;
}

/* Without the attribute `peer`, the first input names it. */
static unsigned first_value(const struct op *op)
{
    return op->peers && op->peers[0] ? 0 : 1;
}

/* A Recv has one value in an execution. A component is called for each, so its path may repeat. */
static int check_ports_differ(const char *const *ports, struct error *error)
{
    for (size_t i = 0; ports[i]; i++) {
        bool is_site = strncmp(ports[i], PORT_PREFIX, strlen(PORT_PREFIX)) == 0;
        for (size_t j = 0; is_site && j < i; j++)
            if (strcmp(ports[i], ports[j]) == 0)
                return FAIL(error, -EINVAL, "it names the port '%.60s' twice",
                            ports[i] + strlen(PORT_PREFIX));
    }
    return 0;
}

static int prepare_send(struct attributes *attributes, struct op *op, struct error *error)
{
    int ports = split(attributes, "port", &op->ports, error);

    if (ports < 0 || split(attributes, "peer", &op->peers, error) < 0)
        return error->code;
    if (ports == 0 || (unsigned)ports != op->input_count - first_value(op))
        return FAIL(error, -EINVAL, "its attribute 'port' must name one for each value, %s",
                    first_value(op) ? "and without 'peer' its first input is the peer's name"
                                    : "with commas between");
    return check_ports_differ(op->ports, error);
}

static int prepare_request(struct attributes *attributes, struct op *op, struct error *error)
{
    op->number = TIMEOUT_USUAL;
    if (prepare_send(attributes, op, error) < 0)
        return error->code;
    if (op->peers[0] && op->peers[1])
        return FAIL(error, -EINVAL, "a request goes to one peer");
    return attribute_integer(attributes, "timeout_ns", 1, INT64_MAX, &op->number, error);
}

static bool is_self(const struct mesh_engine *engine, const char *peer)
{
    return strcmp(peer, PEER_SELF) == 0 || strcmp(peer, engine->name) == 0;
}

static void report_unresolved(struct mesh_engine *engine, struct frame *frame, const struct op *op,
                              const char *peer)
{
    struct error error;

    error_format(&error, -EHOSTUNREACH, "%s: the peer '%s' is not in the address book",
                 op_describe(op).text, peer);
    engine->counters.unresolved++;
    frame->root->code = frame->root->code ?: error.code;
    step_give(
        engine, frame,
        &(struct mesh_step){
            .type = MESH_STEP_UNRESOLVED, .code = error.code, .name = peer, .text = error.text});
    bus_publish_text(engine, TOPIC_UNRESOLVED, peer);
}

static const char *suffix_of(const struct op *op, unsigned input)
{
    return op->ports ? op->ports[input - first_value(op)] : "";
}

static int check_room(const struct mesh_engine *engine, const struct frame *frame,
                      const struct op *op, size_t size, struct error *error)
{
    for (unsigned i = first_value(op); i < op->input_count; i++)
        size += fill_wire_size(suffix_of(op, i), &op_input(frame, op, i)->tensor);
    if (size > engine->limits.envelope_bytes)
        return FAIL(error, -EMSGSIZE, "%zu bytes are over the limit envelope_bytes, of %" PRIu64,
                    size, engine->limits.envelope_bytes);
    if (engine->outbound.length + engine->loopback.length + size > engine->limits.ingress_bytes)
        return FAIL(error, -ENOBUFS, "the envelopes of one poll are over the limit ingress_bytes");
    return 0;
}

/*
 * A daemon's address is its name. If `peers` maps that name to another daemon, a response must
 * still go to the one that asked, so that address comes first.
 */
static void address(struct envelope *envelope, const struct peer *peer)
{
    if (envelope->role == ENVELOPE_RESPONSE && addresses_have(&peer->addresses, peer->name))
        addresses_add(&envelope->to, peer->name);
    for (unsigned i = 0; i < peer->addresses.count; i++)
        addresses_add(&envelope->to, peer->addresses.items[i]);
}

/* Queues the op's values in one envelope, or reports why not. */
static bool post(struct mesh_engine *engine, struct frame *frame, const struct op *op,
                 const char *name, enum envelope_role role, struct correlation correlation)
{
    const struct peer *peer = is_self(engine, name) ? NULL : address_book_find(engine, name);
    struct buffer *queue = peer ? &engine->outbound : &engine->loopback;
    size_t before = queue->length;
    struct error error;

    if (peer ? !peer->addresses.count : !is_self(engine, name)) {
        report_unresolved(engine, frame, op, name);
        return false;
    }
    /* The peer would take the name for its own, and respond to itself. */
    if (peer && role == ENVELOPE_REQUEST && strcmp(engine->name, PEER_SELF) == 0) {
        OP_FAIL(engine, frame, op, -EINVAL,
                "no response can reach an engine that is called '" PEER_SELF "': give it a name");
        return false;
    }
    struct envelope envelope = {role, correlation, .claimed = engine->addresses,
                                .fill_count = op->input_count - first_value(op)};
    TEXT_COPY(envelope.sender, engine->name);
    size_t start = parcel_open(queue);
    if (peer) {
        address(&envelope, peer);
        buffer_append_u64(queue, frame->root->execution);
        buffer_append_text(queue, name);
    }
    size_t envelope_start = queue->length;
    envelope_write(queue, &envelope);
    if (check_room(engine, frame, op, queue->length - envelope_start, &error) < 0) {
        queue->length = before;
        op_fail(engine, frame, op, &error);
        return false;
    }
    for (unsigned i = first_value(op); i < op->input_count; i++)
        fill_write(queue, suffix_of(op, i), &op_input(frame, op, i)->tensor);
    parcel_close(queue, start);
    engine->counters.sent++;
    return true;
}

/* The op's one peer, or NULL if its input does not name one. */
static const char *peer_of(struct mesh_engine *engine, struct frame *frame, const struct op *op,
                           char name[NAME_SIZE])
{
    const struct mesh_tensor *given = &op_input(frame, op, 0)->tensor;

    if (op->peers[0])
        return op->peers[0];
    if (given->type != MESH_BYTES || given->count >= NAME_SIZE) {
        report_unresolved(engine, frame, op, tensor_describe(given).text);
        return NULL;
    }
    memcpy(name, given->data, given->count);
    name[given->count] = '\0';
    return name;
}

static void fire_send(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    char name[NAME_SIZE];
    const char *first = peer_of(engine, frame, op, name);
    bool sent = first && post(engine, frame, op, first, ENVELOPE_PLAIN, (struct correlation){0});

    for (size_t i = 1; op->peers[0] && op->peers[i]; i++)
        sent &= post(engine, frame, op, op->peers[i], ENVELOPE_PLAIN, (struct correlation){0});
    if (sent)
        op_output(engine, frame, op, 0, engine->program.trigger);
}

/* The wait is made first, so that nothing is sent for a request that could not be waited for. */
static void fire_request(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    char name[NAME_SIZE];
    const char *peer = peer_of(engine, frame, op, name);
    struct error error;

    if (!peer)
        return;
    struct wait *wait = wait_create(engine,
                                    &(struct wait){0, engine_after(engine, (uint64_t)op->number),
                                                   WAIT_RESPONSE, frame, op, .tag = engine->now},
                                    &error);
    if (!wait)
        op_fail(engine, frame, op, &error);
    else if (post(engine, frame, op, peer, ENVELOPE_REQUEST,
                  (struct correlation){wait->id, wait->tag}))
        wait_announce(engine, wait);
    else
        wait_finish(engine, wait);
}

static void fire_respond(struct mesh_engine *engine, struct frame *frame, struct op *op)
{
    const struct mesh_tensor *given = &op_input(frame, op, 0)->tensor;
    struct reader request = reader_of(given->data, tensor_bytes(given));
    struct correlation correlation = {.command = read_u64(&request)};
    char peer[NAME_SIZE];

    correlation.issued_at = read_u64(&request);
    read_text(&request, peer, sizeof(peer));
    if (given->type != MESH_BYTES || request.failed || request.left)
        OP_FAIL(engine, frame, op, -EINVAL, "its first input must be the second output of a Recv");
    else if (post(engine, frame, op, peer, ENVELOPE_RESPONSE, correlation))
        op_output(engine, frame, op, 0, engine->program.trigger);
}

const struct builtin wire_ops[] = {
    {SIGNATURE("Send", 1, MESH_ARITY_MAX, 1), fire_send, .prepare = prepare_send},
    {SIGNATURE("Recv", 0, 0, 3), NULL, prepare_receive, BUILTIN_SOURCE},
    {SIGNATURE("Request", 1, MESH_ARITY_MAX, MESH_ARITY_MAX), fire_request,
     .prepare = prepare_request},
    {SIGNATURE("Respond", 1, MESH_ARITY_MAX, 1), .fire = fire_respond},
    {.fire = NULL},
};
