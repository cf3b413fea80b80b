#include "control/cluster/seating.h"

#include "common/text.h"
#include "control/cluster/heartbeat.h"

static void add_neighbour(struct seating *seating, const struct directory *directory,
                          uint64_t origin)
{
    const struct daemon_record *neighbour = directory_daemon(directory, origin);

    if (neighbour && seating->request.near_count < ARRAY_LENGTH(seating->near))
        seating->near[seating->request.near_count++] = neighbour->seat.node_id;
}

void seating_init(struct seating *seating, const struct control *control,
                  const struct daemon_record *record)
{
    size_t count;
    const uint64_t *feeders = directory_feeders(&control->directory, record->origin, &count);

    seating->request = (struct placement_request){
        .kind = record->kind,
        .require = record->require,
        .prefer = record->prefer,
        .group = record->group,
        .filter = record->filter,
        .near = seating->near,
        .excluded = seating->standbys,
        .excluded_count = record->standby_count,
        .worker = WORKER_ANY,
        .home_node = record->seat.node_id,
        .home_worker = record->seat.worker,
    };
    for (unsigned i = 0; i < record->standby_count; i++)
        seating->standbys[i] = record->standbys[i].seat.node_id;
    for (size_t i = 0; i < count; i++)
        add_neighbour(seating, &control->directory, feeders[i]);
    for (unsigned i = 0; i < record->edge_count; i++)
        add_neighbour(seating, &control->directory, record->edges[i].origin);
}

json_t *seating_choose(struct control *control, const struct placement_request *request,
                       struct seat *seat, struct error *error)
{
    struct placement placement;

    if (fleet_place(control->directory.fleet, request, &placement, error) < 0)
        return NULL;
    const struct node_record *node = directory_node(&control->directory, placement.node_id);
    *seat = (struct seat){node->node_id, node->incarnation, placement.worker};
    text_make_printable(placement.detail); /* it may have been cut inside a character */
    return json_pack("{ss ss}", "reason", placement.reason, "detail", placement.detail);
}

bool seating_is_lost(const struct control *control, const struct daemon_record *record)
{
    const struct node_record *node = directory_owner(&control->directory, record);

    return !node || record->has_crashed ||
           (!node->announcement && heartbeat_health(control, node->node_id) == HEALTH_UNREACHABLE);
}
