/*
 * Two simulated nodes and an operator, whose messages are forged or spoiled. So each parser of the
 * control core and of the client is reached in the state in which it expects its message.
 *
 *   c  a call: {"method", "arguments"}, and perhaps "to" and "from", which number nodes from 0.
 *      With "again", the last result is added to the arguments. With "refused", it may fail
 *   a  the body of an admin event, which is signed and submitted
 *   k  {"key", "value"}, which a node puts in the store
 *   e  spoils a record of the store: a byte chooses it, and the rest are dice
 *   t  spoils a message to come: bytes choose its stream and how many pass first, and then dice
 *   p  {"name"}: publishes to that daemon and reads it, from then on
 *   x  {"node"} crashes and starts again        w  {"ms"} pass
 */
#include "client/attachment.h"
#include "common/heap.h"
#include "control/cluster/peers.h"
#include "control/meshos/admin_event.h"
#include "control/store/store.h"
#include "tests/fuzz/disturb.h"
#include "tests/fuzz/specimen.h"
#include "tests/fuzz/tap.h"
#include "tests/fuzz/target.h"
#include "tests/sim/node.h"
#include "tests/sim/user.h"

#define NODES 2
#define STEP_TIME (25 * MILLISECOND)
#define WAIT_MS_MAX 1500
#define RUN_TIME_MAX (5 * SECOND)
#define TRAPS_MAX 8

struct trap {
    unsigned stream;
    int messages_left;
    uint64_t dice;
};

static struct {
    struct user user;
    struct mesh_producer *producer;
    struct mesh_subscriber *subscriber;
    struct trap traps[TRAPS_MAX];
    unsigned trap_count;
    json_t *result;
    unsigned unanswered; /* or answered with an error */
    unsigned refusals_allowed;
    bool gave_up[NODES];
} rig;

static void spoil(struct buffer *body, uint8_t *type, uint64_t dice)
{
    if (roll(&dice, 16) == 0)
        *type += (uint8_t)(roll(&dice, 9) - 4);
    else if (!disturb_json(body, dice))
        disturb_bytes(body, dice);
}

static void intercept(struct connection *connection, enum subprotocol subprotocol, uint8_t type,
                      struct buffer *body)
{
    for (struct trap *trap = rig.traps; trap < rig.traps + rig.trap_count; trap++) {
        if (trap->stream != stream_index(subprotocol) || trap->messages_left-- != 0)
            continue;
        /* Sometimes the true message goes first, and the other is its late double. */
        if (roll(&trap->dice, 8) == 0)
            message_pass(connection, subprotocol, type, body);
        spoil(body, &type, trap->dice);
    }
    message_pass(connection, subprotocol, type, body);
}

static void on_fatal(void *node, const struct error *error)
{
    rig.gave_up[(struct node *)node - nodes] = true;
}

static uint64_t act(struct user *user)
{
    struct mesh_output output = {.size = sizeof(output)};

    if (!rig.producer)
        return SECOND;
    mesh_publish(rig.producer, "\1value", 6, 0, 0);
    while (mesh_receive(rig.subscriber, &output, 0) == 0)
        touch(output.data, output.length);
    return STEP_TIME;
}

static void run(uint64_t time)
{
    if (world.now < RUN_TIME_MAX)
        world_run(time, NULL);
    for (unsigned i = 0; i < NODES; i++)
        if (rig.gave_up[i])
            node_crash(&nodes[i]);
}

static void begin(void)
{
    static const struct mesh_kind *const kinds[] = {&specimen_kind, NULL};
    static const struct node_plan plan = {kinds, .gave_up = on_fatal};

    memset(&rig, 0, sizeof(rig));
    world_begin(1, getenv("FUZZ_TRACE"));
    world.cluster = (struct cluster_options){150, 450, 1000};
    world.daemons.max_snapshot_bytes = MIB;
    nodes_create(&plan, NODES, 1);
    user_start(&rig.user, "operator", 1, ROLE_OPERATOR, act);
    INVARIANT(world_run(SECOND, nodes_are_ready));
    message_tap = intercept;
}

static struct node *node_at(const json_t *json, const char *key)
{
    return &nodes[(uint64_t)json_integer_value(json_object_get(json, key)) % NODES];
}

static uint64_t id_of(const struct node *node)
{
    return identity_node_id(node->machine.credentials.identity.public_key);
}

static void on_answer(void *argument, json_t *result, const struct error *error)
{
    trace("is answered: %s", error ? error->text : "done");
    rig.unanswered -= !error;
    json_decref(rig.result);
    rig.result = json_deep_copy(result);
}

/* Takes over `arguments`. Without `from`, the operator calls. */
static void call(struct node *from, const struct node *to, const char *method, json_t *arguments)
{
    struct location place = {.node_id = id_of(to), .contacts = to->config.contacts};
    struct session *session = !from              ? client_reach(rig.user.client, &place)
                              : from->machine.up ? peers_session(from->control, id_of(to))
                                                 : NULL;

    rig.unanswered++;
    if (!session || !method || !arguments) {
        json_decref(arguments);
        return;
    }
    trace("calls %s", method);
    calls_send(from ? &from->control->calls : &rig.user.client->calls, session, method, arguments,
               CALL_TIMEOUT, on_answer, NULL);
    process_wake(from ? &from->control_process : &rig.user.process);
}

static void submit(const json_t *body)
{
    json_t *event = admin_event_sign(&(struct admin_event){0}, &rig.user.machine.credentials);
    char *text = json_dumps(body, JSON_COMPACT);

    json_object_set_new(event, "body", json_string(text));
    call(NULL, &nodes[1], "admin.submit", json_pack("{so}", "event", event));
    free(text);
}

static void put(const char *key, const void *text, size_t length)
{
    call(&nodes[1], &nodes[0], "store.commit",
         json_pack("{s[] s[[s? s% i]] s[]}", "if", "put", key, text ?: "", length, 0, "delete"));
}

static void spoil_record(struct reader body)
{
    json_t *entries = nodes[0].machine.up ? nodes[0].control->store->entries : NULL;
    size_t index = read_u8(&body) % MAX(json_object_size(entries), 1);
    struct buffer text = {0};
    const char *key;
    json_t *entry;

    json_object_foreach(entries, key, entry) {
        if (index-- != 0)
            continue;
        const char *value = store_value(nodes[0].control->store, key);
        buffer_append(&text, value, strlen(value));
        disturb_json(&text, read_u32(&body));
        trace("spoils %s: %.*s", key, (int)text.length, (const char *)text.data);
        put(key, text.data, text.length);
    }
    buffer_free(&text);
}

static void set_trap(struct reader body)
{
    /* Calls are the most varied by far. */
    static const enum subprotocol streams[] = {
        SUBPROTOCOL_CALLS,     SUBPROTOCOL_CALLS,     SUBPROTOCOL_CALLS,  SUBPROTOCOL_CALLS,
        SUBPROTOCOL_MIGRATION, SUBPROTOCOL_MIGRATION, SUBPROTOCOL_EVENTS, SUBPROTOCOL_HEARTBEAT};

    if (rig.trap_count == TRAPS_MAX)
        return;
    struct trap *trap = &rig.traps[rig.trap_count++];
    trap->stream = stream_index(streams[read_u8(&body) % ARRAY_LENGTH(streams)]);
    trap->messages_left = read_u8(&body) % 32;
    trap->dice = read_u32(&body);
}

static void take_json(char letter, json_t *json)
{
    const char *name = json_string_value(json_object_get(json, "name"));

    if (letter == 'c') {
        rig.refusals_allowed += json_object_get(json, "refused") != NULL;
        if (json_object_get(json, "again"))
            json_object_update_missing(json_object_get(json, "arguments"), rig.result);
        call(json_object_get(json, "from") ? node_at(json, "from") : NULL, node_at(json, "to"),
             json_string_value(json_object_get(json, "method")),
             json_incref(json_object_get(json, "arguments")));
    } else if (letter == 'a') {
        submit(json);
    } else if (letter == 'k') {
        char *text = json_dumps(json_object_get(json, "value"), JSON_COMPACT | JSON_ENCODE_ANY);
        put(json_string_value(json_object_get(json, "key")), text, text ? strlen(text) : 0);
        free(text);
    } else if (letter == 'p' && name && strlen(name) < NAME_SIZE && !rig.producer) {
        rig.producer = producer_start(rig.user.client, name);
        rig.subscriber = subscriber_start(rig.user.client, name, 0, MESH_LOSSLESS);
        rig.user.act_at = 0;
        process_wake(&rig.user.process);
    } else if (letter == 'x') {
        struct node *node = node_at(json, "node");
        node_crash(node);
        rig.gave_up[node - nodes] = false;
        node_start(node);
    } else if (letter == 'w') {
        run((uint64_t)json_integer_value(json_object_get(json, "ms")) % WAIT_MS_MAX * MILLISECOND);
    }
}

static void step(char letter, struct reader body)
{
    json_t *json = json_loadb((const char *)body.at, body.left, 0, NULL);

    if (letter == 't')
        set_trap(body);
    else if (letter == 'e')
        spoil_record(body);
    else if (json)
        take_json(letter, json);
    json_decref(json);
    run(letter == 't' ? 0 : STEP_TIME);
}

static bool end(void)
{
    message_tap = NULL;
    if (rig.producer) {
        mesh_producer_close(rig.producer);
        mesh_subscriber_close(rig.subscriber);
    }
    user_stop(&rig.user);
    nodes_destroy();
    world_end();
    json_decref(rig.result);
    return rig.unanswered <= rig.refusals_allowed;
}

static void sow(seed_sink *sink)
{
    seeds_from_files("tests/fuzz/seeds/control/*", sink);
}

const struct target control_target = {"control", begin, step, end, sow, .dice_letters = "ttte"};
