/* How close a node is to the daemons that this one has edges with. */
#include "control/placement/reckoning.h"

#define TOPOLOGY_PREFIX "topology."
/* Sharing the whole topology with a neighbour is worth this much of sharing its node. */
#define TOPOLOGY_SHARE 0.5

static bool is_topology(const struct capability *capability)
{
    return strncmp(capability->key->text, TOPOLOGY_PREFIX, strlen(TOPOLOGY_PREFIX)) == 0;
}

static void add_landmark(struct reckoning *reckoning, struct capability capability, double weight)
{
    for (unsigned i = 0; i < reckoning->landmark_count; i++) {
        struct landmark *known = &reckoning->landmarks[i];
        if (known->capability.key == capability.key &&
            known->capability.value == capability.value) {
            known->weight += weight;
            return;
        }
    }
    if (reckoning->landmark_count < LANDMARKS_MAX)
        reckoning->landmarks[reckoning->landmark_count++] =
            (struct landmark){capability, column_of(capability.key), weight};
}

/* The weights of all landmarks add up to 1 at most. */
void proximity_open(struct reckoning *reckoning)
{
    const struct placement_request *request = &reckoning->request;

    for (size_t i = 0; i < request->near_count; i++) {
        struct member *member = map_get(&reckoning->fleet->by_id, request->near[i]);
        if (!member)
            continue;
        const struct capabilities *set = &member->capabilities;
        size_t levels = 0;
        member->near++;
        for (unsigned k = 0; k < set->count; k++)
            levels += is_topology(&set->items[k]);
        for (unsigned k = 0; k < set->count; k++)
            if (is_topology(&set->items[k]))
                add_landmark(reckoning, set->items[k], 1 / (double)(levels * request->near_count));
    }
}

void proximity_close(struct reckoning *reckoning)
{
    for (size_t i = 0; i < reckoning->request.near_count; i++) {
        struct member *member = map_get(&reckoning->fleet->by_id, reckoning->request.near[i]);
        if (member)
            member->near = 0;
    }
}

double proximity_of(struct reckoning *reckoning, const struct member *member)
{
    double shared = 0;

    for (unsigned i = 0; i < reckoning->landmark_count; i++) {
        struct landmark *landmark = &reckoning->landmarks[i];
        if (column_value(&landmark->column, member->slot) == landmark->capability.value)
            shared += landmark->weight;
    }
    double here = member->near ? member->near / (double)reckoning->request.near_count : 0;
    return here + (1 - here) * TOPOLOGY_SHARE * shared;
}
