#include "tests/sim/operator.h"

#include "tests/sim/checks.h"
#include "tests/sim/group_workload.h"
#include "tests/sim/node.h"
#include "tests/sim/upkeep.h"
#include "tests/sim/user.h"

#define SETUP_STEPS 4
#define CALLS_AT_ONCE 3

const char *const daemon_names[DAEMON_COUNT] = {"source", "sink"};

/* How a daemon is protected. */
struct cover {
    const char *ack;
    unsigned standbys;
};

static struct {
    struct cover covers[DAEMON_COUNT];
    bool protects; /* any daemon, in this run */
    bool administers;
    bool has_replicas;
    bool has_accepted_loss;
    bool has_restarted; /* daemons, which without a standby in sync then go through a checkpoint */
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
    boss.has_restarted |= strstr(text, "restart_daemons") != NULL;
    calls_send(&boss.user.client->calls, session, method, arguments, 10 * SECOND, on_answer,
               (void *)method);
}

static struct cover choose_cover(void)
{
    static const struct cover covers[] = {{"replicated", 1}, {"replicated", 1}, {"replicated", 2},
                                          {"durable", 0},    {"durable", 1},    {"durable", 2},
                                          {"processed", 1}};

    return !boss.protects || chance(25) ? (struct cover){"processed", 0}
                                        : covers[draw(0, ARRAY_LENGTH(covers) - 1)];
}

static void spawn(struct session *session, const char *name, struct cover cover)
{
    bool is_plain = !cover.standbys && strcmp(cover.ack, "processed") == 0;
    const char *node = !boss.home ? NULL : name == daemon_names[0] ? boss.home : "n1";
    int copies = boss.home ? 0 : (int)draw(0, 3); /* a single one could stay dead with its node */

    call(session, "spawn",
         json_pack("{ss si ss si ss ss* sI si}", "name", name, "copies", copies, "ack", cover.ack,
                   "standbys", cover.standbys, "kind",
                   !boss.home && is_plain && chance(30) ? "erratic" : "ledger", "node", node,
                   "ring_bytes", (json_int_t)OUTPUT_RING_MIN, "checkpoint_ms",
                   chance(50) ? (int)draw(200, 1000) : 0));
}

static const char *choose_routing(void)
{
    static const char *const routings[] = {"round_robin",   "weighted",     "least_connections",
                                           "least_latency", "power_of_two", "consistent_hash"};

    return routings[draw(0, ARRAY_LENGTH(routings) - 1)];
}

static void set_up(struct session *session)
{
    if (boss.setup_step < DAEMON_COUNT)
        spawn(session, daemon_names[boss.setup_step], boss.covers[boss.setup_step]);
    else if (boss.setup_step == SETUP_STEPS - 1 && boss.has_replicas)
        call(session, "spawn",
             json_pack("{ss ss si ss ss}", "name", REPLICAS_NAME, "kind", "echo", "replicas",
                       (int)draw(1, 4), "routing", choose_routing(), "ack",
                       chance(50) ? "durable" : "processed"));
    else if (boss.setup_step == SETUP_STEPS - 1)
        boss.setup_step++;
    else
        call(session, "connect",
             json_pack("{ss ss}", "from", daemon_names[0], "to", daemon_names[1]));
}

static void meddle_with_groups(struct session *session)
{
    const char *name = daemon_names[draw(0, DAEMON_COUNT - 1)];

    if (boss.has_replicas && chance(20))
        call(session, "scale",
             json_pack("{ss si ss}", "name", REPLICAS_NAME, "count", (int)draw(1, 4), "routing",
                       choose_routing()));
    else if (chance(50))
        call(session, "promote", json_pack("{ss}", "name", name));
    else if (chance(25))
        call(session, "scale", json_pack("{ss si}", "name", name, "count", (int)draw(1, 2)));
    else
        call(session, "migrate",
             json_pack("{ss}", "name",
                       member_name(boss.has_replicas && chance(50) ? REPLICAS_NAME : name,
                                   (unsigned)draw(0, 2))
                           .text));
}

/* With every copy of a group that has no journal gone, only an operator can get it going again. */
static void rescue(struct session *session)
{
    for (unsigned i = 0; i < DAEMON_COUNT && boss.waiting == 0; i++) {
        if (strcmp(boss.covers[i].ack, "replicated") == 0 &&
            checks_has_lost_every_copy(daemon_names[i])) {
            boss.has_accepted_loss = true;
            call(session, "promote",
                 json_pack("{ss sb}", "name", daemon_names[i], "accept_loss", true));
        }
    }
    json_t *undo = boss.waiting == 0 ? upkeep_undo(boss.user.client) : NULL;
    if (undo)
        call(session, "admin.submit", undo);
    if (boss.waiting == 0 && checks_has_lost_every_copy("extra"))
        call(session, "stop", json_pack("{ss}", "name", "extra"));
}

bool operator_promises_no_loss(unsigned daemon)
{
    return strcmp(boss.covers[daemon].ack, "durable") == 0 ||
           (strcmp(boss.covers[daemon].ack, "replicated") == 0 && !boss.has_accepted_loss &&
            !boss.has_restarted);
}

bool operator_has_replicas(void)
{
    return boss.has_replicas;
}

static void meddle(struct session *session)
{
    const char *name = chance(15) ? "extra" : daemon_names[draw(0, DAEMON_COUNT - 1)];
    const struct node *target = &nodes[draw(0, node_count - 1)];

    if (boss.administers && chance(20))
        call(session, "admin.submit", upkeep_meddle(boss.user.client));
    else if (boss.protects && chance(25))
        meddle_with_groups(session);
    else if (chance(10))
        spawn(session, "extra", choose_cover());
    else if (chance(10))
        call(session, "stop",
             json_pack("{ss si}", "name", "extra", "grace_ms", chance(50) ? 0 : 100));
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
    struct session *session = choose_node(user->client);

    if (session && boss.resting)
        rescue(session);
    else if (session && boss.setup_step < SETUP_STEPS && boss.waiting == 0)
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
    boss.protects = !home && chance(60);
    boss.administers = !home && chance(50);
    boss.has_replicas = boss.protects && chance(40);
    for (unsigned i = 0; i < DAEMON_COUNT; i++)
        boss.covers[i] = choose_cover();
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
