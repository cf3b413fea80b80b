/* One move, in which one of its three nodes is killed in one of its phases. The seed picks both. */
#include "control/cluster/tenants.h"
#include "dataplane/daemon/departure.h"
#include "tests/sim/checks.h"
#include "tests/sim/operator.h"
#include "tests/sim/scenarios.h"
#include "tests/sim/workload.h"

#define PATIENCE (30 * SECOND)

/* The first node has the store and is never killed, so that each role's death is seen alone. */
enum {
    SOURCE = 1,
    TARGET,
    ORCHESTRATOR,
    NODE_COUNT
};

static struct {
    enum move_phase phase;
    unsigned victim;
} plot;

static const struct daemon_record *moving_daemon(void)
{
    return directory_daemon_named(&nodes[0].control->directory, daemon_names[0]);
}

/* -1 before the move has begun. */
static int phase_reached(void)
{
    const struct resident *resident =
        map_get(&nodes[SOURCE].workers[0].host.residents, moving_daemon()->origin);

    if (resident && resident->departure)
        return (int)departure_phase(resident->departure);
    if (nodes[TARGET].workers[0].host.arrivals.count)
        return MOVE_SNAPSHOT;
    return moving_daemon()->epoch > 1 ? MOVE_COMPLETE
           : moving_daemon()->move.id ? MOVE_REQUESTED
                                      : -1;
}

static void kill_in_the_phase(void)
{
    if (phase_reached() < (int)plot.phase)
        return;
    trace("%s is killed in the %s phase", nodes[plot.victim].machine.name,
          move_phase_name((enum move_phase)phase_reached()));
    world.observer = NULL;
    node_crash(&nodes[plot.victim]);
}

static bool is_dead(void)
{
    return !nodes[plot.victim].machine.up;
}

static bool has_one_owner(void)
{
    const struct daemon_record *record = moving_daemon();
    unsigned owners = 0;

    for (unsigned i = 0; i < NODE_COUNT; i++) {
        const struct resident *resident =
            nodes[i].machine.up ? map_get(&nodes[i].workers[0].host.residents, record->origin)
                                : NULL;
        owners +=
            resident
                ? resident->state == RESIDENT_SERVING && resident->epoch == record->epoch ? 1 : 2
                : 0;
    }
    return owners == 1 && !record->move.id;
}

struct run_totals scenario_kill(uint64_t seed, bool tracing)
{
    scenario_begin(seed, tracing);
    world.daemons.move_phase_ms = 1500;
    plot.phase = (enum move_phase)(seed % (MOVE_COMPLETE + 1));
    plot.victim = SOURCE + (unsigned)(seed / (MOVE_COMPLETE + 1) % 3);
    scenario_set_up(NODE_COUNT, 1, "n2");
    world_run(300 * MILLISECOND, NULL);

    world.observer = kill_in_the_phase;
    operator_move(daemon_names[0], TARGET, ORCHESTRATOR);
    if (!world_run(PATIENCE, is_dead))
        violation("the move never reached the %s phase", move_phase_name(plot.phase));
    if (!world_run(PATIENCE, has_one_owner))
        violation("the daemon did not end with exactly one owner");
    bool must_survive =
        plot.victim == ORCHESTRATOR || (plot.victim == TARGET && plot.phase < MOVE_CUTOVER);
    if (must_survive && moving_daemon()->life != 1)
        violation("the daemon lost its state, though its source survived");
    node_start(&nodes[plot.victim]);
    return scenario_end();
}
