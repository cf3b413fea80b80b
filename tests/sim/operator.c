#include "tests/sim/operator.h"

#include "tests/sim/node.h"
#include "tests/sim/user.h"

#define SETUP_STEPS 3
#define CALLS_AT_ONCE 3

const char *const daemon_names[DAEMON_COUNT] = {"source", "sink"};

static struct {
    struct user user;
    unsigned setup_step;
    unsigned waiting;
    unsigned moves;
    bool resting;
    const char *home;
    json_t *move; /* that it has been told to ask for */
    unsigned via;
} boss;

static void on_answer(void *argument, json_t *result, const struct error *error)
{
    const char *method = argument;

    boss.waiting--;
    trace("%s: %s", method, error ? error->text : "done");
    if (error && strstr(error->text, "not deterministic"))
        violation("a deterministic daemon's replay differed");
    if (boss.setup_step < SETUP_STEPS)
        boss.setup_step += !error || error->code == -EEXIST;
    else
        boss.moves += !error && strcmp(method, "migrate") == 0;
}

static void call(struct session *session, const char *method, json_t *arguments)
{
    char text[200] = "";

    json_dumpb(arguments, text, sizeof(text) - 1, 0);
    trace("asks %s: %s %s", session->terms.peer.name, method, text);
    boss.waiting++;
    calls_send(&boss.user.client->calls, session, method, arguments, 10 * SECOND, on_answer,
               (void *)method);
}

static void spawn(struct session *session, const char *name)
{
    const char *node = !boss.home ? NULL : name == daemon_names[0] ? boss.home : "n1";

    call(session, "spawn",
         json_pack("{ss ss ss* sI si}", "name", name, "kind",
                   !boss.home && chance(15) ? "erratic" : "ledger", "node", node, "ring_bytes",
                   (json_int_t)OUTPUT_RING_MIN, "checkpoint_ms",
                   chance(50) ? (int)draw(200, 1000) : 0));
}

static void set_up(struct session *session)
{
    if (boss.setup_step < DAEMON_COUNT)
        spawn(session, daemon_names[boss.setup_step]);
    else
        call(session, "connect",
             json_pack("{ss ss}", "from", daemon_names[0], "to", daemon_names[1]));
}

static void meddle(struct session *session)
{
    const char *name = chance(15) ? "extra" : daemon_names[draw(0, DAEMON_COUNT - 1)];
    const struct node *target = &nodes[draw(0, node_count - 1)];

    if (chance(10))
        spawn(session, "extra");
    else if (chance(10))
        call(session, "stop", json_pack("{ss}", "name", "extra"));
    else if (chance(15))
        call(session, chance(50) ? "cancel" : "checkpoint.take", json_pack("{ss}", "name", name));
    else if (chance(30))
        call(session, "migrate",
             json_pack("{ss sI sb}", "name", name, "bytes_per_s", (json_int_t)draw(MIB, 20 * MIB),
                       "stop_and_copy", chance(20)));
    else
        call(session, "migrate",
             json_pack("{ss ss si}", "name", name, "to", target->machine.name, "worker",
                       (int)draw(0, target->config.workers - 1)));
}

/* Any node may be asked, so that the source, the target and third nodes all orchestrate. */
static struct session *choose_node(struct mesh_client *client)
{
    const struct node *node = &nodes[boss.move ? boss.via : draw(0, node_count - 1)];
    struct location location = {
        .node_id = identity_node_id(node->machine.credentials.identity.public_key),
        .contacts = node->config.contacts,
    };
    struct session *session = client_reach(client, &location);

    return session->state == SESSION_OPEN ? session : NULL;
}

static uint64_t act(struct user *user)
{
    struct session *session = boss.resting ? NULL : choose_node(user->client);

    if (session && boss.setup_step < SETUP_STEPS && boss.waiting == 0)
        set_up(session);
    else if (session && boss.move)
        call(session, "migrate", boss.move);
    else if (session && !boss.home && boss.setup_step == SETUP_STEPS &&
             boss.waiting < CALLS_AT_ONCE)
        meddle(session);
    boss.move = session ? NULL : boss.move;
    return draw(1, boss.setup_step < SETUP_STEPS ? 10 : 150) * MILLISECOND;
}

void operator_move(const char *name, unsigned to, unsigned via)
{
    boss.move = json_pack("{ss ss}", "name", name, "to", nodes[to].machine.name);
    boss.via = via;
}

void operator_start(const char *home)
{
    memset(&boss, 0, sizeof(boss));
    boss.home = home;
    user_start(&boss.user, "operator", 1, ROLE_OPERATOR, act);
}

bool operator_has_set_up(void)
{
    return boss.setup_step == SETUP_STEPS;
}

void operator_rest(void)
{
    boss.resting = true;
}

unsigned operator_stop(void)
{
    user_stop(&boss.user);
    return boss.moves;
}
