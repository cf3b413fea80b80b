/* What control cores say to each other, put in the place of the live messages of two nodes. */
#include "control/cluster/heartbeat.h"
#include "control/cluster/peers.h"
#include "tests/fuzz/specimen.h"
#include "tests/fuzz/tap.h"
#include "tests/sim/node.h"
#include "tests/sim/user.h"
#include "tests/wire/sample.h"

static const char *const orchestration[] = {
    "orchestrate.take-snapshot", "orchestrate.transferring", "orchestrate.restored",
    "orchestrate.replayed",      "orchestrate.cut-over",     "orchestrate.activated",
    "orchestrate.cleaned-up",
};

static struct {
    struct user user;
    unsigned used;    /* a bit for each sample of the orchestration */
    json_t *progress; /* by phase */
    json_t *result;
    unsigned echoed;
} rig;

__attribute__((constructor)) static void fix_randomness(void)
{
    world_setup();
}

/* A message keeps its key, which no sample could know. */
static void substitute(struct connection *connection, enum subprotocol subprotocol, uint8_t type,
                       struct buffer *body)
{
    bool is_orchestration =
        subprotocol == SUBPROTOCOL_MIGRATION && connection->remote_lane == LANE_CONTROL;
    uint8_t sampled;

    for (size_t i = 0; is_orchestration && i < ARRAY_LENGTH(orchestration); i++) {
        struct reader fields = sample_message(orchestration[i], &sampled);
        if (sampled != type)
            continue;
        read_span(&fields, MOVE_KEY_SIZE);
        body->length = MOVE_KEY_SIZE;
        buffer_append(body, fields.at, fields.left);
        rig.used |= 1U << i;
    }
    message_pass(connection, subprotocol, type, body);
}

static uint64_t rest(struct user *user)
{
    return SECOND;
}

static void on_fatal(void *node, const struct error *error)
{
    violation("a node gave up: %s", error->text);
}

static void start(void)
{
    static const struct mesh_kind *const kinds[] = {&specimen_kind, NULL};
    static const struct node_plan plan = {kinds, .gave_up = on_fatal};

    memset(&rig, 0, sizeof(rig));
    world_begin(1, false);
    nodes_create(&plan, 2, 1);
    user_start(&rig.user, "operator", 1, ROLE_OPERATOR, rest);
    CHECK(world_run(SECOND, nodes_are_ready));
    world_run(SECOND, NULL);
}

static void stop(void)
{
    message_tap = NULL;
    user_stop(&rig.user);
    nodes_destroy();
    world_end();
    json_decref(rig.progress);
    json_decref(rig.result);
}

static void on_answer(void *argument, json_t *result, const struct error *error)
{
    json_decref(rig.result);
    rig.result = json_incref(result);
}

static void on_notice(void *argument, const char *notice, json_t *news)
{
    json_object_set(rig.progress, json_string_value(json_object_get(news, "phase")), news);
}

static void call(const char *method, json_t *arguments)
{
    struct location place = {.node_id = nodes[0].control->node_id,
                             .contacts = nodes[0].config.contacts};

    calls_send(&rig.user.client->calls, client_reach(rig.user.client, &place), method, arguments,
               NEVER, on_answer, NULL);
    process_wake(&rig.user.process);
    world_run(SECOND, NULL);
    CHECK(rig.result);
}

static json_int_t number_in(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

static void check_progress(const char *phase, json_int_t sent, json_int_t all)
{
    CHECK_EQUAL(number_in(json_object_get(rig.progress, phase), "sent_bytes"), sent);
    CHECK_EQUAL(number_in(json_object_get(rig.progress, phase), "state_bytes"), all);
}

TEST(a_move_is_orchestrated_by_the_samples)
{
    start();
    rig.progress = json_object();
    client_listen(rig.user.client, on_notice, NULL);
    call("spawn", json_pack("{ss ss ss}", "name", "a", "kind", "specimen", "node", "n2"));
    message_tap = substitute;
    call("migrate", json_pack("{ss ss sb}", "name", "a", "to", "n1", "progress", true));
    CHECK_EQUAL(rig.used, (1U << ARRAY_LENGTH(orchestration)) - 1);
    check_progress("transfer", 1000, 4000);
    check_progress("replay", 4000, 4000);
    check_progress("cutover", 4001, 4002);
    CHECK_EQUAL(number_in(rig.result, "state_bytes"), 4000);
    CHECK_EQUAL(number_in(rig.result, "pause_us"), 250);
    stop();
}

static void check_echo(struct connection *connection, enum subprotocol subprotocol, uint8_t type,
                       struct buffer *body)
{
    uint8_t sampled;
    struct reader echo = sample_message("heartbeat.echo", &sampled);

    CHECK(subprotocol == SUBPROTOCOL_HEARTBEAT && type == sampled);
    CHECK(body->length == echo.left && memcmp(body->data, echo.at, echo.left) == 0);
    rig.echoed++;
}

TEST(a_beat_is_echoed_and_an_echo_gives_the_round_trip)
{
    uint8_t type;

    start();
    struct control *control = nodes[0].control;
    struct session *session = peers_session(control, nodes[1].control->node_id);
    struct peer_link *link = map_get(&control->peers, nodes[1].control->node_id);
    struct reader body = sample_message("heartbeat.beat", &type);
    message_tap = check_echo;
    CHECK_EQUAL(heartbeat_on_message(control, session, type, &body), 0);
    CHECK_EQUAL(rig.echoed, 1);

    body = sample_message("heartbeat.echo", &type);
    link->rtt = 0;
    control_set_time(control, (struct moment){5 * SECOND + 300, 0});
    CHECK_EQUAL(heartbeat_on_message(control, session, type, &body), 0);
    CHECK_EQUAL(link->rtt, 300);
    stop();
}
