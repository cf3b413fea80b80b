/* The metrics that the control core has at hand: of the node, its moves, groups and MeshOS. */
#include "control/cluster/heartbeat.h"
#include "control/cluster/leader.h"
#include "control/cluster/seating.h"
#include "control/groups/groups.h"
#include "control/meshos/meshos.h"
#include "control/metrics/metrics.h"
#include "control/migration/migration.h"

static void measure_node(struct control *control, struct sheet *sheet)
{
    unsigned peers[HEALTH_UNREACHABLE + 1] = {0};
    const struct endpoint *endpoint = &control->endpoint;
    unsigned starting = 0;

    MAP_FOREACH(struct tenant, tenant, &control->tenants)
        starting += tenant->starting;
    sheet_add(sheet, METRIC_node_info, control_name(control), MESHPLANE_VERSION, 1);
    SHEET_ADD(sheet, start_time_seconds, control->started_wall / (double)SECOND);
    SHEET_ADD(sheet, certificate_expiry_time_seconds, endpoint->credentials->certificate.not_after);
    SHEET_ADD(sheet, store_reachable, control->store->available);
    SHEET_ADD(sheet, leader, leader_is_here(control));
    SHEET_ADD(sheet, sessions, endpoint->lane.sessions.count);
    SHEET_ADD(sheet, daemons, control->tenants.count);
    SHEET_ADD(sheet, daemons_starting, starting);
    SHEET_ADD(sheet, standbys, control->reserves.count);
    DIRECTORY_FOREACH_NODE(node, &control->directory)
        if (node->node_id != control->node_id && !node->has_left)
            peers[heartbeat_health(control, node->node_id)]++;
    for (enum health health = 0; health < ARRAY_LENGTH(peers); health++)
        SHEET_ADD_FOR(sheet, peers, health_name(health), peers[health]);
}

static void measure_moves(const struct control *control, struct sheet *sheet)
{
    unsigned pending;
    unsigned leaving = outgoings_count(control, &pending);

    SHEET_ADD(sheet, migrations_active, leaving - pending + control->incomings.count);
    SHEET_ADD(sheet, migrations_pending, pending);
    for (unsigned i = 0; i < MOVE_REASONS; i++)
        SHEET_ADD_FOR(sheet, migration_reasons_total, move_reasons[i], control->moves_by_reason[i]);
    sheet->histograms = control->histograms;
}

static void measure_groups(struct control *control, struct sheet *sheet)
{
    const struct group_record *group = directory_group_after(&control->directory, "");

    for (uint64_t i = 0; group && i < control->config->listed_daemons; i++) {
        unsigned seated = 0;
        for (unsigned index = 0; index < group->count; index++) {
            const struct daemon_record *member = member_of_group(control, group, index);
            seated += member && !seating_is_lost(control, member);
        }
        SHEET_ADD_FOR(sheet, group_members_wanted, group->name, group->count);
        SHEET_ADD_FOR(sheet, group_members_seated, group->name, seated);
        group = directory_group_after(&control->directory, group->name);
    }
}

static void measure_actions(const struct meshos *meshos, struct sheet *sheet)
{
    const struct executor_counts *counts = &meshos->executor.counts;

    SHEET_ADD(sheet, meshos_ticks_total, meshos->executor.state.ticks);
    SHEET_ADD_FOR(sheet, meshos_actions_total, "emitted", counts->emitted);
    SHEET_ADD_FOR(sheet, meshos_actions_total, "dropped", counts->dropped);
    SHEET_ADD_FOR(sheet, meshos_actions_total, "dispatched", counts->dispatched);
    SHEET_ADD_FOR(sheet, meshos_actions_total, "deferred", counts->deferred);
    SHEET_ADD_FOR(sheet, meshos_actions_total, "gated", counts->gated);
    SHEET_ADD_FOR(sheet, meshos_actions_total, "failed", counts->failed);
    SHEET_ADD(sheet, meshos_actions_pending, meshos->executor.length);
    SHEET_ADD(sheet, meshos_backpressure_ratio, meshos->backpressure);
}

static void measure_state(const struct state *state, struct sheet *sheet)
{
    const struct node_state *own = state_node(state, state->self);
    unsigned avoided = 0, unhealthy = 0, backing_off = 0;

    for (enum maintenance each = 0; each < MAINTENANCE_STATES; each++)
        SHEET_ADD_FOR(sheet, meshos_maintenance, maintenance_name(each),
                      each == state_maintenance(state, state->self));
    MAP_FOREACH(struct node_state, node, &state->nodes)
        avoided += node->avoided_until != 0;
    MAP_FOREACH(struct daemon_state, daemon, &state->daemons) {
        unhealthy += daemon->facts.part == PART_OWNER && daemon->vitals.health != MESH_HEALTHY;
        backing_off += daemon->backoff && daemon->backoff->until > state->now;
    }
    SHEET_ADD(sheet, meshos_cordoned, own && own->is_cordoned);
    SHEET_ADD(sheet, meshos_avoided_nodes, avoided);
    SHEET_ADD(sheet, meshos_daemons_unhealthy, unhealthy);
    SHEET_ADD(sheet, meshos_daemons_backing_off, backing_off);
}

/* One node speaks for the cluster, so that a sum over the nodes is right. */
static void measure_cluster(struct control *control, struct sheet *sheet)
{
    const struct state *state = meshos_state(control);
    unsigned short_chains = 0, pending = 0;

    MAP_FOREACH(struct daemon_record, record, &control->directory.daemons_by_origin)
        pending += seating_is_lost(control, record);
    MAP_FOREACH(struct chain_state, chain, &state->chains)
        short_chains += state_count_holders(state, &chain->facts.holders) < chain->facts.copies;
    SHEET_ADD(sheet, meshos_chains_short, short_chains);
    SHEET_ADD(sheet, daemons_pending, pending);
    measure_groups(control, sheet);
}

void measure_control(struct control *control, struct sheet *sheet)
{
    measure_node(control, sheet);
    measure_moves(control, sheet);
    measure_actions(control->meshos, sheet);
    measure_state(meshos_state(control), sheet);
    if (leader_is_here(control))
        measure_cluster(control, sheet);
}
