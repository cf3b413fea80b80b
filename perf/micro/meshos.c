/* The cost of one MeshOS tick on the leader. Arguments are the numbers of daemons and of chains. */
#include <xxhash.h>

#include "control/meshos/executor.h"
#include "perf/micro/shim.h"

#define NODES 100
#define SELF 1

static const struct meshos_options options = MESHOS_DEFAULTS;

static void fold(struct state *state, struct event event)
{
    state_fold(state, &event);
}

/* Every daemon is on this node, which is the worst case, and has a chain with `held` holders. */
static void populate(struct state *state, size_t count, enum lifecycle lifecycle, unsigned held)
{
    fold(state, (struct event){EVENT_LEADER, .flag = true});
    for (uint64_t id = 1; id <= NODES; id++)
        fold(state, (struct event){EVENT_NODE, .subject = id, .name = "n", .node = {true, true}});
    for (uint64_t i = 0; i < count; i++) {
        uint64_t id = XXH3_64bits(&i, sizeof(i));
        fold(state, (struct event){EVENT_DAEMON, .subject = id, .name = "d",
                                   .daemon = {PART_OWNER, lifecycle}});
        fold(state, (struct event){EVENT_CHAIN, .subject = id, .name = "d",
                                   .chain = {2, SELF, {held, {SELF, 2 + i % (NODES - 1)}}}});
    }
}

static void tick(struct bench *bench, size_t count, enum lifecycle lifecycle, unsigned held,
                 size_t expected)
{
    struct buffer actions = {0};
    struct state state;

    state_init(&state, &options, SELF);
    populate(&state, count, lifecycle, held);
    while (bench_next(bench, 1)) {
        for (uint64_t id = 1; id <= NODES; id++)
            fold(&state, (struct event){EVENT_PROBE, .subject = id,
                                        .probe = {HEALTH_HEALTHY, MILLISECOND}});
        fold(&state, (struct event){EVENT_TICK, .at = state.now + options.tick_ms * MILLISECOND});
        actions.length = 0;
        state_reconcile(&state, &actions);
        state_mark_clean(&state);
        INVARIANT(actions.length == expected * sizeof(struct action));
    }
    buffer_free(&actions);
    state_free(&state);
}

BENCH(tick_settled_daemons_and_chains, 1000, 10000, 100000)
{
    tick(bench, argument, LIFECYCLE_RUNNING, 2, 0);
}

/* Every daemon must be started, and every chain lacks a copy. */
BENCH(tick_troubled_daemons_and_chains, 1000, 10000, 100000)
{
    tick(bench, argument, LIFECYCLE_STOPPED, 1, 2 * argument);
}
