/* What holds for any history of events. The histories are drawn from seeds. */
#include <xxhash.h>

#include "tests/unit/control/cycle.h"
#include "tests/unit/unit.h"

#define SEEDS 200
#define STEPS 600
#define NODE_COUNT 6
#define SUBJECTS 24

struct history {
    struct cycle cycle;
    uint64_t dice;
    uint64_t orders;
};

static uint64_t draw(struct history *history, uint64_t bound)
{
    history->dice++;
    return XXH3_64bits(&history->dice, sizeof(history->dice)) % bound;
}

static uint64_t any_node(struct history *history)
{
    return draw(history, 3) ? 1 + draw(history, NODE_COUNT) : SELF;
}

static struct node_set any_nodes(struct history *history, unsigned most)
{
    struct node_set set = {0};

    for (uint64_t count = draw(history, most + 1); count > 0; count--)
        node_set_add(&set, any_node(history));
    return set;
}

static struct event any_node_event(struct history *history, enum event_type type)
{
    struct event event = {type, .subject = any_node(history), .name = "node"};

    if (type == EVENT_NODE) {
        event.node.is_up = event.subject == SELF || draw(history, 3);
        event.node.is_in_this_zone = draw(history, 2);
    } else if (type == EVENT_PROBE) {
        event.probe.health = draw(history, 4) ? HEALTH_HEALTHY : HEALTH_UNREACHABLE;
        event.probe.rtt = draw(history, 300) * MILLISECOND;
    } else {
        event.admin.type = (enum admin_type)draw(history, ADMIN_TYPES);
        event.admin.order = ++history->orders;
        event.admin.allowed = draw(history, 3) * SECOND;
        event.admin.chain = 100 + draw(history, SUBJECTS);
    }
    return event;
}

static struct event any_event(struct history *history)
{
    enum event_type type = EVENT_LEADER + draw(history, EVENT_BLOB_GONE - EVENT_LEADER + 1);
    struct event event = {type, .subject = 100 + draw(history, SUBJECTS), .name = "name"};

    switch (type) {
    case EVENT_NODE:
    case EVENT_PROBE:
    case EVENT_ADMIN:
        return any_node_event(history, type);
    case EVENT_LEADER:
        event.flag = draw(history, 4);
        break;
    case EVENT_DAEMON:
    case EVENT_MAINTENANCE:
        event.type = EVENT_DAEMON;
        event.daemon.part = draw(history, 2) ? PART_OWNER : draw(history, PART_TARGET);
        event.daemon.lifecycle = draw(history, LIFECYCLE_MOVING);
        event.daemon.epoch = draw(history, 3);
        event.daemon.crashes = draw(history, 7);
        event.daemon.must_stop = !draw(history, 8);
        break;
    case EVENT_CHAIN:
    case EVENT_NODE_GONE:
        event.type = EVENT_CHAIN;
        event.chain.copies = 1 + draw(history, 3);
        event.chain.owner = any_node(history);
        event.chain.holders = any_nodes(history, 4);
        break;
    case EVENT_CHAIN_SCORED:
        event.scores.worst = any_node(history);
        event.scores.alternative = any_node(history);
        event.scores.alternative_score = 1;
        break;
    case EVENT_DAEMON_HEALTH:
        event.vitals.health = draw(history, MESH_UNHEALTHY + 1);
        break;
    case EVENT_MOVE_WISHED:
        event.other = any_node(history);
        break;
    case EVENT_BLOB:
        event.holders = any_nodes(history, 1);
        break;
    default:
        break;
    }
    return event;
}

/* The scorer names only a holder that is not the owner, and a node that holds nothing. */
static bool can_happen(const struct state *state, const struct event *event)
{
    const struct chain_state *chain = map_get(&state->chains, event->subject);

    return event->type != EVENT_CHAIN_SCORED ||
           (chain && node_set_has(&chain->facts.holders, event->scores.worst) &&
            event->scores.worst != chain->facts.owner &&
            !node_set_has(&chain->facts.holders, event->scores.alternative));
}

static void live(struct history *history)
{
    struct cycle *cycle = &history->cycle;

    for (unsigned step = 0; step < STEPS; step++) {
        struct event event = any_event(history);
        if (can_happen(&cycle->executor.state, &event))
            cycle_publish(cycle, event);
        cycle_run(cycle, draw(history, 4) ? 0 : draw(history, SECOND));
        for (size_t i = 0; i < cycle_count_all(cycle); i++) {
            if (!cycle_dispatch(cycle, i)->pending || draw(history, 3))
                continue;
            if (draw(history, 4))
                cycle_carry_out(cycle, cycle_dispatch(cycle, i));
            else
                cycle_fail(cycle, cycle_dispatch(cycle, i), draw(history, 2) * SECOND);
        }
    }
}

#define MIX(...) \
    XXH3_64bits((const uint64_t[]){__VA_ARGS__}, sizeof((const uint64_t[]){__VA_ARGS__}))

/* A sum, since the order of a map is no part of the state. */
static uint64_t digest_of(const struct state *state)
{
    struct obstacles obstacles;

    state_find_obstacles(state, &obstacles);
    uint64_t sum = MIX(state->now, state->ticks, state->wish.daemon, obstacles.count,
                       XXH3_64bits(obstacles.example.text, strlen(obstacles.example.text)));
    MAP_FOREACH(struct node_state, node, &state->nodes)
        sum += MIX(node->id, node->maintenance, node->since, node->deadline, node->is_cordoned,
                   node->avoided_until);
    MAP_FOREACH(struct daemon_state, daemon, &state->daemons)
        sum += MIX(daemon->id, daemon->facts.epoch, daemon->facts.lifecycle, daemon->task.action,
                   daemon->task.rests_until, daemon->backoff ? daemon->backoff->until : 0);
    MAP_FOREACH(struct chain_state, chain, &state->chains)
        sum += MIX(
            chain->id, chain->local.action, chain->leading.action, chain->rebalanced_until,
            XXH3_64bits(chain->facts.holders.ids, chain->facts.holders.count * sizeof(uint64_t)));
    return sum;
}

/* So that it is walked in another order. */
static void stretch(struct map *map)
{
    for (uint64_t key = 1000; key < 1200; key++)
        map_put(map, key, map);
    for (uint64_t key = 1000; key < 1200; key++)
        map_remove(map, key);
}

TEST(the_same_events_give_the_same_state_and_actions)
{
    size_t seen[ACTION_TYPES] = {0};

    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct history first = {.dice = seed << 32}, again = first;
        cycle_init(&first.cycle, NODE_COUNT);
        cycle_init(&again.cycle, NODE_COUNT);
        struct state *state = &again.cycle.executor.state;
        stretch(&state->nodes);
        stretch(&state->daemons);
        stretch(&state->chains);
        stretch(&state->blobs);
        live(&first);
        live(&again);

        CHECK_EQUAL(digest_of(state), digest_of(&first.cycle.executor.state));
        CHECK_EQUAL(cycle_count_all(&again.cycle), cycle_count_all(&first.cycle));
        for (size_t i = 0; i < cycle_count_all(&first.cycle); i++) {
            const struct dispatch *a = cycle_dispatch(&first.cycle, i);
            const struct dispatch *b = cycle_dispatch(&again.cycle, i);
            CHECK(a->at == b->at && a->action.id == b->action.id &&
                  a->action.type == b->action.type && a->action.subject == b->action.subject &&
                  a->action.node == b->action.node && a->action.until == b->action.until);
            seen[a->action.type]++;
        }
        cycle_free(&first.cycle);
        cycle_free(&again.cycle);
    }
    for (unsigned type = 0; type < ACTION_TYPES; type++)
        CHECK(seen[type] >= SEEDS / 4);
}

TEST(any_history_settles_and_then_emits_nothing)
{
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct history history = {.dice = seed << 32};
        struct cycle *cycle = &history.cycle;
        cycle_init(cycle, NODE_COUNT);
        live(&history);
        for (uint64_t node = 1; node <= NODE_COUNT; node++)
            cycle_publish(cycle, (struct event){EVENT_PROBE, .subject = node,
                                                .probe = {HEALTH_HEALTHY, MILLISECOND}});
        cycle_serve(cycle, 500 * SECOND);
        uint64_t emitted = cycle->executor.counts.emitted;

        cycle_run(cycle, 500 * SECOND);
        CHECK_EQUAL(cycle->executor.counts.emitted, emitted);
        CHECK_EQUAL(cycle->executor.length, 0);
        cycle_free(cycle);
    }
}
