#include "tests/sim/scenarios.h"

#include <stdio.h>

#include "tests/sim/checks.h"
#include "tests/sim/faults.h"
#include "tests/sim/group_workload.h"
#include "tests/sim/ledger.h"
#include "tests/sim/operator.h"
#include "tests/sim/upkeep.h"
#include "tests/sim/workload.h"

#define STORM_TIME (5 * SECOND)
#define SETTLE_TIME (30 * SECOND)
#define QUIET_TRIES 8
#define IDLE_TIME (5 * SECOND)

static void on_fatal(void *node, const struct error *error)
{
    violation("the node gave up: %s", error->text);
}

static const struct mesh_kind *const kinds[] = {&ledger_kind, &erratic_ledger_kind, &echo_kind,
                                                NULL};
static const struct node_plan plan = {kinds, check_owners, upkeep_check, on_fatal};

/* Short timeouts, so that a few simulated seconds see every one of them pass. */
static void choose_options(void)
{
    world.cluster = (struct cluster_options){150, 450, 1000};
    world.transport.timeout_ms = draw(500, 2500);
    world.transport.rekey_packets = chance(30) ? 16 : REKEY_PACKETS_MAX;
    world.daemons.move_phase_ms = draw(100, 1500);
    world.meshos.tick_ms = draw(50, 500);
    world.meshos.recovery_ms = draw(100, 2000);
    world.meshos.stabilization_ms = draw(0, 1000);
    world.meshos.stop_grace_ms = draw(10, 1000);
    world.meshos.avoid_ms = draw(100, 2000);
    world.meshos.backpressure_high = draw(1, 3);
    world.meshos.backpressure_low = 0;
    world.meshos.drain_moves_per_s = draw(2, 20);
    world.daemons.sync_ms = draw(50, 2000);
    world.daemons.sync_bytes = draw(16, 256) * KIB;
    world.daemons.standby_stall_ms = draw(100, 1000);
    world.daemons.journal_bytes = draw(16, 512) * KIB;
}

static const char *unsettled(void)
{
    return cluster_unsettled() ?: upkeep_unsettled() ?: workload_outstanding() ?: group_workload_outstanding();
}

static bool has_settled(void)
{
    return !unsettled();
}

static bool cluster_has_settled(void)
{
    return !cluster_unsettled();
}

void scenario_begin(uint64_t seed, bool tracing)
{
    world_begin(seed, tracing);
    choose_options();
    checks_reset();
}

void scenario_set_up(unsigned count, unsigned workers, const char *home)
{
    nodes_create(&plan, count, workers);
    operator_start(home);
    if (!world_run(SETTLE_TIME, nodes_are_ready) || !world_run(SETTLE_TIME, operator_has_set_up))
        violation("the cluster did not come up");
    workload_start();
    if (operator_has_replicas())
        group_workload_start();
}

/* The last of the storm may still be on its way, so it has a few chances to be quiet. */
static void check_quiet(void)
{
    for (unsigned tries = 0; tries < QUIET_TRIES; tries++) {
        uint64_t before = upkeep_count_actions();
        world_run(2 * world.meshos.tick_ms * MILLISECOND, NULL);
        if (upkeep_count_actions() == before)
            return;
    }
    violation("a settled cluster keeps emitting actions");
}

struct run_totals scenario_end(void)
{
    operator_rest();
    workload_finish();
    group_workload_finish();
    if (!world_run(SETTLE_TIME, has_settled))
        violation("the cluster did not settle: %s", unsettled());
    trace("has settled");
    check_quiet();

    struct workload_totals work = workload_stop();
    work.events += group_workload_stop();
    struct run_totals totals = {work.events,          work.outputs,
                                operator_stop(),      checks_count_promotions(),
                                work.discontinuities, world.digest};
    nodes_destroy();
    world_end();
    return totals;
}

struct run_totals scenario_storm(uint64_t seed, bool tracing)
{
    scenario_begin(seed, tracing);
    unsigned count = (unsigned)draw(2, 4);
    scenario_set_up(count, (unsigned)draw(1, SIM_WORKERS_MAX), NULL);
    faults_start();
    world_run(STORM_TIME, NULL);
    faults_stop();
    return scenario_end();
}

static void reset_traffic(void)
{
    for (unsigned i = 0; i < node_count; i++)
        nodes[i].machine.packets_sent = nodes[i].machine.bytes_sent = 0;
}

static void print_traffic(const char *name, unsigned first, unsigned count)
{
    uint64_t packets = 0;
    uint64_t bytes = 0;

    for (unsigned i = first; i < first + count; i++) {
        packets += nodes[i].machine.packets_sent;
        bytes += nodes[i].machine.bytes_sent;
    }
    printf(", \"%s\": {\"packets_per_s\": %" PRIu64 ", \"bytes_per_s\": %" PRIu64 "}", name,
           packets * SECOND / IDLE_TIME / count, bytes * SECOND / IDLE_TIME / count);
}

void scenario_traffic(unsigned count)
{
    world_begin(1, false);
    nodes_create(&plan, count, 1);
    if (!world_run(2 * SETTLE_TIME, nodes_are_ready) ||
        !world_run(SETTLE_TIME, cluster_has_settled))
        violation("the cluster did not come up: %s", cluster_unsettled());
    printf("{\"nodes\": %u, \"joined_ms\": %" PRIu64, count, world.now / MILLISECOND);
    world_run(2 * SECOND, NULL);
    reset_traffic();
    world_run(IDLE_TIME, NULL);
    if (!cluster_has_settled())
        violation("the idle cluster did not stay settled: %s", cluster_unsettled());
    print_traffic("store_node", 0, 1);
    print_traffic("other_node", 1, count - 1);
    puts("}");
    nodes_destroy();
    world_end();
}
