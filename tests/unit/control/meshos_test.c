#include "tests/unit/control/cycle.h"
#include "tests/unit/unit.h"

#define DAEMON 100
#define CHAIN 200
#define RUNNING ((struct daemon_facts){PART_OWNER, LIFECYCLE_RUNNING, .epoch = 1})
#define NODES(...)                                            \
    {                                                         \
        sizeof((uint64_t[]){__VA_ARGS__}) / sizeof(uint64_t), \
        {                                                     \
            __VA_ARGS__                                       \
        }                                                     \
    }

static struct cycle cycle;

static enum maintenance own_state(void)
{
    return state_maintenance(&cycle.executor.state, SELF);
}

static const struct node_set *holders(void)
{
    return &((struct chain_state *)map_get(&cycle.executor.state.chains, CHAIN))->facts.holders;
}

static void probe(uint64_t node, enum health health, uint64_t rtt_ms)
{
    cycle_publish(&cycle, (struct event){EVENT_PROBE, .subject = node,
                                         .probe = {health, rtt_ms * MILLISECOND}});
}

/* Gives the milliseconds until it is started again. */
static uint64_t crash(uint64_t crashes)
{
    uint64_t at = cycle.now;
    size_t starts = cycle_count(&cycle, ACTION_START_DAEMON);

    cycle_daemon(&cycle, DAEMON,
                 (struct daemon_facts){PART_OWNER, LIFECYCLE_STOPPED, .epoch = 1 + crashes,
                                       .crashes = crashes});
    while (cycle_count(&cycle, ACTION_START_DAEMON) == starts)
        cycle_serve(&cycle, 500 * MILLISECOND);
    return (cycle_last(&cycle, ACTION_START_DAEMON)->at - at) / MILLISECOND;
}

TEST(backoff_doubles_and_the_fifth_crash_gates_and_a_stable_run_resets)
{
    cycle_init(&cycle, 1);
    cycle_daemon(&cycle, DAEMON, RUNNING);
    CHECK_EQUAL(crash(1), 500);
    CHECK_EQUAL(crash(2), 1000);
    CHECK_EQUAL(crash(3), 2000);
    CHECK_EQUAL(crash(4), 4000);
    CHECK_EQUAL(crash(5), 60000);
    CHECK_EQUAL(cycle_count(&cycle, ACTION_APPLY_BACKOFF), 5);
    cycle_serve(&cycle, 59 * SECOND);
    CHECK_EQUAL(crash(6), 16000);
    CHECK_EQUAL(crash(7), 32000);
    CHECK_EQUAL(crash(8), 60000);
    cycle_serve(&cycle, 60 * SECOND);
    CHECK_EQUAL(crash(9), 500);
    cycle_free(&cycle);
}

TEST(a_start_that_is_retried_after_a_crash_is_gated)
{
    cycle_init(&cycle, 1);
    cycle_daemon(&cycle, DAEMON, (struct daemon_facts){PART_OWNER, LIFECYCLE_STOPPED, .epoch = 1});
    cycle_run(&cycle, 0);
    cycle_publish(&cycle, (struct event){EVENT_DAEMON_FAILED, .subject = DAEMON});
    cycle_fail(&cycle, cycle_last(&cycle, ACTION_START_DAEMON), MILLISECOND);
    cycle_run(&cycle, 499 * MILLISECOND);
    CHECK_EQUAL(cycle.verdicts[VERDICT_GATED], 1);
    CHECK_EQUAL(cycle_count(&cycle, ACTION_START_DAEMON), 1);
    cycle_run(&cycle, MILLISECOND);
    CHECK_EQUAL(cycle_count(&cycle, ACTION_START_DAEMON), 2);
    cycle_free(&cycle);
}

TEST(a_slow_peer_is_marked_once_for_as_long_as_it_is_avoided)
{
    cycle_init(&cycle, 3);
    probe(2, HEALTH_HEALTHY, 251);
    probe(3, HEALTH_HEALTHY, 250);
    cycle_serve(&cycle, 299 * SECOND);
    CHECK_EQUAL(cycle_count_all(&cycle), 1);
    CHECK_EQUAL(cycle_last(&cycle, ACTION_MARK_AVOID)->action.subject, 2);
    cycle_serve(&cycle, 2 * SECOND);
    CHECK_EQUAL(cycle_count_all(&cycle), 2);
    cycle_order(&cycle, SELF, ADMIN_CLEAR_AVOID_LIST, 1, 0);
    cycle_serve(&cycle, SECOND);
    CHECK_EQUAL(cycle_count_all(&cycle), 3);
    cycle_free(&cycle);
}

static void want_pull(uint64_t chain)
{
    cycle_chain(&cycle, chain, (struct chain_facts){2, 2, NODES(2), .pullers = NODES(SELF)});
}

static uint64_t ms_between(size_t first, size_t second)
{
    return (cycle_dispatch(&cycle, second)->at - cycle_dispatch(&cycle, first)->at) / MILLISECOND;
}

TEST(a_retried_pull_waits_for_the_cooldown_of_another)
{
    cycle_init(&cycle, 2);
    want_pull(CHAIN);
    want_pull(CHAIN + 1);
    cycle_run(&cycle, 250 * MILLISECOND);
    CHECK_EQUAL(ms_between(0, 1), 250);
    cycle_fail(&cycle, cycle_dispatch(&cycle, 0), MILLISECOND);
    cycle_run(&cycle, SECOND);
    /* The other's cooldown still holds, and its own window of a minute does not. */
    CHECK_EQUAL(cycle_count_all(&cycle), 3);
    CHECK_EQUAL(cycle_dispatch(&cycle, 2)->action.subject, CHAIN);
    CHECK_EQUAL(ms_between(1, 2), 250);
    cycle_free(&cycle);
}

TEST(a_chain_that_was_pulled_is_not_dropped_within_its_window)
{
    cycle_init(&cycle, 3);
    want_pull(CHAIN);
    cycle_serve(&cycle, SECOND);
    cycle_chain(&cycle, CHAIN, (struct chain_facts){2, 2, NODES(2, 3), .droppers = NODES(SELF)});
    cycle_serve(&cycle, 100 * SECOND);
    CHECK_EQUAL(cycle_dispatch(&cycle, 1)->action.type, ACTION_DROP_REPLICA);
    CHECK_EQUAL(ms_between(0, 1), 60000);
    cycle_free(&cycle);
}

TEST(an_action_is_given_up_after_its_last_try)
{
    cycle_init(&cycle, 2);
    want_pull(CHAIN);
    for (unsigned tries = 0; tries < ACTION_TRIES_MAX; tries++) {
        cycle_run(&cycle, MILLISECOND);
        CHECK_EQUAL(cycle_last(&cycle, ACTION_PULL_REPLICA)->action.id, 1);
        cycle_fail(&cycle, cycle_last(&cycle, ACTION_PULL_REPLICA), MILLISECOND);
    }
    cycle_run(&cycle, 4 * SECOND);
    CHECK_EQUAL(cycle.executor.length, 0);
    CHECK_EQUAL(cycle.verdicts[VERDICT_FAILED], ACTION_TRIES_MAX);
    cycle_run(&cycle, 2 * SECOND);
    CHECK_EQUAL(cycle_last(&cycle, ACTION_PULL_REPLICA)->action.id, 2);
    cycle_free(&cycle);
}

TEST(backpressure_has_hysteresis_and_ends_when_the_queue_goes_idle)
{
    cycle_init(&cycle, 2);
    for (uint64_t i = 0; i < 1000; i++)
        want_pull(CHAIN + i);
    cycle_run(&cycle, 0);
    CHECK(cycle.backpressure == 0); /* since one is running */
    want_pull(CHAIN + 1000);
    cycle_run(&cycle, 0);
    CHECK(cycle.backpressure > 0);
    cycle_serve(&cycle, 199 * SECOND);
    CHECK(cycle.executor.length > 200 && cycle.backpressure > 0);
    /* The rest become moot, so no action is taken from now on. */
    size_t dispatched = cycle_count_all(&cycle);
    for (uint64_t i = 0; i <= 1000; i++)
        cycle_publish(&cycle, (struct event){EVENT_CHAIN_GONE, .subject = CHAIN + i});
    cycle_run(&cycle, SECOND);
    CHECK_EQUAL(cycle_count_all(&cycle), dispatched);
    CHECK(cycle.backpressure == 0);
    cycle_free(&cycle);
}

TEST(a_full_queue_drops_and_counts_and_still_starts_a_daemon)
{
    cycle_init(&cycle, 2);
    cycle.options.pull_cooldown_ms = 1;
    for (uint64_t i = 0; i < 5000; i++)
        want_pull(CHAIN + i);
    cycle_run(&cycle, 0);
    CHECK(cycle.executor.counts.dropped > 0 && cycle.executor.length <= ACTION_QUEUE_MAX);
    cycle_daemon(&cycle, DAEMON, (struct daemon_facts){PART_OWNER, LIFECYCLE_STOPPED, .epoch = 1});
    cycle_run(&cycle, 0);
    CHECK_EQUAL(cycle_count(&cycle, ACTION_START_DAEMON), 1);
    cycle.options.pull_cooldown_ms = 0;
    cycle_serve(&cycle, 2 * SECOND);
    CHECK_EQUAL(cycle_count(&cycle, ACTION_PULL_REPLICA), 5000);
    cycle_free(&cycle);
}

TEST(maintenance_goes_through_its_states_in_order)
{
    cycle_init(&cycle, 2);
    cycle_daemon(&cycle, DAEMON, RUNNING);
    cycle_order(&cycle, SELF, ADMIN_ENTER_MAINTENANCE, 1, 0);
    cycle_run(&cycle, 1000 * SECOND);
    CHECK_EQUAL(own_state(), MAINTENANCE_ENTERING);
    cycle_serve(&cycle, SECOND);
    CHECK_EQUAL(own_state(), MAINTENANCE_IN);

    cycle_order(&cycle, SELF, ADMIN_EXIT_MAINTENANCE, 2, 0);
    cycle_daemon(&cycle, DAEMON, RUNNING);
    cycle_publish(&cycle, (struct event){EVENT_DAEMON_HEALTH, .subject = DAEMON,
                                         .vitals.health = MESH_UNHEALTHY});
    cycle_serve(&cycle, 10 * SECOND);
    CHECK_EQUAL(own_state(), MAINTENANCE_EXITING);
    cycle_publish(&cycle, (struct event){EVENT_DAEMON_HEALTH, .subject = DAEMON});
    cycle_serve(&cycle, 299 * SECOND);
    CHECK_EQUAL(own_state(), MAINTENANCE_RECOVERY);
    cycle_serve(&cycle, 2 * SECOND);
    CHECK_EQUAL(own_state(), MAINTENANCE_ACTIVE);
    cycle_free(&cycle);
}

TEST(a_late_drain_failure_does_not_undo_an_exit)
{
    cycle_init(&cycle, 2);
    cycle_daemon(&cycle, DAEMON, RUNNING);
    cycle_order(&cycle, SELF, ADMIN_DRAIN, 1, SECOND);
    cycle_run(&cycle, SECOND);
    struct dispatch *late = cycle_last(&cycle, ACTION_COMMIT_MAINTENANCE);
    CHECK_EQUAL(late->action.transition.target, MAINTENANCE_DRAIN_FAILED);
    cycle_order(&cycle, SELF, ADMIN_EXIT_MAINTENANCE, 2, 0);
    cycle_carry_out(&cycle, late);
    CHECK_EQUAL(own_state(), MAINTENANCE_EXITING);

    /* Nor does it end a later drain, and nor is it taken under the exit's own order. */
    struct event failed = {EVENT_MAINTENANCE, .subject = SELF,
                           .transition = {2, MAINTENANCE_DRAIN_FAILED}};
    cycle_publish(&cycle, failed);
    CHECK_EQUAL(own_state(), MAINTENANCE_EXITING);
    cycle_order(&cycle, SELF, ADMIN_DRAIN, 3, SECOND);
    cycle_publish(&cycle, failed);
    cycle_order(&cycle, SELF, ADMIN_EXIT_MAINTENANCE, 2, 0);
    CHECK_EQUAL(own_state(), MAINTENANCE_ENTERING);
    cycle_free(&cycle);
}

TEST(nodes_that_drain_at_once_share_the_rate_of_their_zone)
{
    for (unsigned draining = 1; draining <= 4; draining++) {
        cycle_init(&cycle, 6);
        cycle_publish(&cycle,
                      (struct event){EVENT_NODE, .subject = 6, .name = "far", .node = {true}});
        cycle_order(&cycle, 6, ADMIN_DRAIN, 10, 0);
        for (unsigned node = 1; node <= draining; node++)
            cycle_order(&cycle, node, ADMIN_DRAIN, node, 0);
        for (uint64_t i = 0; i < 200; i++)
            cycle_daemon(&cycle, DAEMON + i, RUNNING);
        cycle_serve(&cycle, 12 * SECOND - 1);
        CHECK_EQUAL(cycle_count(&cycle, ACTION_STOP_DAEMON), 120 / draining);
        cycle_free(&cycle);
    }
}

TEST(only_the_leader_places_and_evicts_and_a_lost_holder_is_replaced_first)
{
    cycle_init(&cycle, 4);
    cycle_publish(&cycle, (struct event){EVENT_LEADER, .flag = false});
    cycle_chain(&cycle, CHAIN, (struct chain_facts){2, 2, .holders = NODES(2, 3)});
    cycle_chain(&cycle, CHAIN + 1, (struct chain_facts){1, 2, .holders = NODES(2, 4)});
    cycle_publish(&cycle, (struct event){EVENT_NODE, .subject = 3, .name = "node"});
    probe(3, HEALTH_UNREACHABLE, 0);
    cycle_serve(&cycle, 10 * SECOND);
    CHECK_EQUAL(cycle_count_all(&cycle), 0);

    cycle_publish(&cycle, (struct event){EVENT_LEADER, .flag = true});
    cycle_serve(&cycle, 10 * SECOND);
    CHECK_EQUAL(cycle_count_all(&cycle), 4);
    CHECK_EQUAL(cycle_dispatch(&cycle, 1)->action.node, 4); /* never the daemon's own node */
    CHECK_EQUAL(cycle_dispatch(&cycle, 2)->action.type, ACTION_PULL_REPLICA);
    CHECK_EQUAL(cycle_dispatch(&cycle, 3)->action.node, 3);
    CHECK(holders()->count == 2 && node_set_has(holders(), SELF));
    cycle_free(&cycle);
}

/* Gives the node that holds the chain beside its owner, a second later. */
static uint64_t score(uint64_t worst, double its_score, uint64_t other, double other_score)
{
    cycle_publish(&cycle, (struct event){EVENT_CHAIN_SCORED, .subject = CHAIN,
                                         .scores = {worst, its_score, other, other_score}});
    cycle_serve(&cycle, SECOND);
    CHECK(holders()->count == 2 && holders()->ids[0] == 2);
    return holders()->ids[1];
}

TEST(a_rebalance_needs_the_floor_and_the_gap_and_the_cooldown)
{
    cycle_init(&cycle, 4);
    cycle_chain(&cycle, CHAIN, (struct chain_facts){2, 2, .holders = NODES(2, 3)});
    CHECK_EQUAL(score(3, 0.5, 4, 1), 3);
    CHECK_EQUAL(score(3, 0.49, 4, 0.68), 3);
    CHECK_EQUAL(score(3, 0.49, 4, 0.7), 4);
    CHECK_EQUAL(score(4, 0, 3, 1), 4);
    cycle_serve(&cycle, 297 * SECOND);
    CHECK_EQUAL(holders()->ids[1], 4);
    cycle_serve(&cycle, 2 * SECOND);
    CHECK_EQUAL(holders()->ids[1], 3);
    CHECK_EQUAL(score(3, 0, 4, 1), 3);
    cycle_order(&cycle, 3, ADMIN_INVALIDATE_PLACEMENT, 1, 0);
    CHECK_EQUAL(score(3, 0, 4, 1), 4);
    cycle_free(&cycle);
}
