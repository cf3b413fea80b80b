#include "control/cluster/seating.h"
#include "control/groups/groups.h"
#include "control/groups/poison.h"
#include "control/journal/journal.h"
#include "control/store/remote.h"

#define TAKEN_MAX (MEMBERS_LISTED_MAX + 3)

void coordinator_review(struct control *control)
{
    journals_retry(control);
    if (!control->store->available)
        return;
    poison_review(control);
    MAP_FOREACH(struct tenant, tenant, &control->tenants)
        if (tenant->group)
            in_sync_review(tenant);
    MAP_FOREACH(struct reserve, reserve, &control->reserves)
        election_review(reserve);
    members_review(control);
}

/*
 * No member of a standby group can be replaced while the store is away. So with `taken`, even an
 * empty one, the node that embeds the store comes last.
 */
json_t *coordinator_place(struct control *control, struct placement_request request,
                          const uint64_t *taken, size_t taken_count, struct seat *seat,
                          struct error *error)
{
    uint64_t excluded[TAKEN_MAX];

    if (!taken)
        return seating_choose(control, &request, seat, error);
    INVARIANT(taken_count < TAKEN_MAX);
    memcpy(excluded, taken, taken_count * sizeof(*taken));
    excluded[taken_count] = remote_store_host(control->store);
    request.excluded = excluded;
    request.excluded_count = taken_count + 1;
    json_t *reason = seating_choose(control, &request, seat, error);
    request.excluded_count--;
    return reason ?: seating_choose(control, &request, seat, error);
}

const char *group_health_name(size_t healthy, size_t serving, size_t wanted)
{
    return !serving ? "dead" : healthy < wanted ? "degraded" : "healthy";
}

int coordinator_check_nodes(struct control *control, struct error *error)
{
    DIRECTORY_FOREACH_NODE(node, &control->directory)
        if (node->announcement && !json_is_true(json_object_get(node->announcement, "groups")))
            return FAIL(error, -ENOSYS,
                        "node '%s' has a release without groups and journals: upgrade it first",
                        node->name);
    return 0;
}
