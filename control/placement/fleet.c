/* Keeps the fleet's members, and answers queries about them. */
#include <xxhash.h>

#include "common/heap.h"
#include "common/text.h"
#include "control/placement/match.h"
#include "control/placement/roster.h"

/* That a score starts short by. It leaves a node that is otherwise good above the usual floor. */
#define RAMP_PERCENT 40

struct spread_group {
    struct map tallies; /* by slot, which a node keeps for as long as it has daemons */
};

struct fleet *fleet_create(const struct placement_options *options, const struct kinds *kinds)
{
    struct fleet *fleet = NEW(struct fleet);

    fleet->options = options;
    fleet->kinds = kinds;
    return fleet;
}

void fleet_destroy(struct fleet *fleet)
{
    if (!fleet)
        return;
    /* From the end, so that no list of the index has to shift. */
    for (uint32_t slot = fleet->slot_count; slot-- > 0;)
        if (fleet->slots[slot])
            announcement_adopt(fleet, fleet->slots[slot], NULL);
    index_free(&fleet->index);
    map_free_all(&fleet->by_id);
    MAP_FOREACH(struct spread_group, group, &fleet->groups)
        map_free_all(&group->tallies);
    map_free_all(&fleet->groups);
    free(fleet->slots);
    free(fleet);
}

static uint32_t take_slot(struct fleet *fleet)
{
    while (fleet->lowest_free < fleet->slot_count && fleet->slots[fleet->lowest_free])
        fleet->lowest_free++;
    if (fleet->lowest_free == fleet->slot_capacity) {
        fleet->slot_capacity = MAX(16, 2 * fleet->slot_capacity);
        fleet->slots = heap_resize(fleet->slots, fleet->slot_capacity * sizeof(struct member *));
    }
    fleet->slot_count = MAX(fleet->slot_count, fleet->lowest_free + 1);
    return fleet->lowest_free;
}

static struct member *enrol(struct fleet *fleet, uint64_t node_id)
{
    struct member *member = map_get(&fleet->by_id, node_id);

    if (member)
        return member;
    member = heap_aligned(sizeof(*member));
    member->node_id = node_id;
    member->slot = take_slot(fleet);
    fleet->slots[member->slot] = member;
    map_put(&fleet->by_id, node_id, member);
    return member;
}

/* A node's count outlives its removal, since its daemons are counted out one by one. */
static void drop_if_unused(struct fleet *fleet, struct member *member)
{
    if (member->name[0] || member->daemons > 0)
        return;
    fleet->slots[member->slot] = NULL;
    fleet->lowest_free = MIN(fleet->lowest_free, member->slot);
    free(map_remove(&fleet->by_id, member->node_id));
}

int fleet_put(struct fleet *fleet, uint64_t node_id, const char *name, json_t *announcement,
              struct error *error)
{
    struct member *member = enrol(fleet, node_id);
    int status = announcement ? announcement_check(announcement, error) : 0;

    TEXT_COPY(member->name, name);
    announcement_adopt(fleet, member, status == 0 ? announcement : NULL);
    if (status < 0)
        return FAIL(error, status, "the announcement of node '%s' is refused: %s", name,
                    error->text);
    return 0;
}

void fleet_remove(struct fleet *fleet, uint64_t node_id)
{
    struct member *member = map_get(&fleet->by_id, node_id);

    if (!member)
        return;
    announcement_adopt(fleet, member, NULL);
    member->name[0] = '\0';
    member->health = member->measured_health = HEALTH_HEALTHY;
    member->rtt = 0;
    drop_if_unused(fleet, member);
}

void fleet_set_health(struct fleet *fleet, uint64_t node_id, enum health health, uint64_t rtt)
{
    struct member *member = map_get(&fleet->by_id, node_id);

    if (member && member->name[0]) {
        member->measured_health = health;
        member->health = MAX(health, member->is_avoided ? HEALTH_DEGRADED : HEALTH_HEALTHY);
        member->rtt = rtt;
    }
}

bool fleet_set_welcome(struct fleet *fleet, uint64_t node_id, const struct welcome *welcome)
{
    struct member *member = map_get(&fleet->by_id, node_id);

    if (!member)
        return false;
    bool differs = member->is_cordoned != welcome->is_cordoned ||
                   member->is_away != welcome->is_away || member->is_avoided != welcome->is_avoided;
    member->is_cordoned = welcome->is_cordoned;
    member->is_away = welcome->is_away;
    member->is_avoided = welcome->is_avoided;
    member->held_back = (uint8_t)(RAMP_PERCENT * (1 - welcome->ramp));
    fleet_set_health(fleet, node_id, member->measured_health, member->rtt);
    return differs;
}

/* Two groups that shared a hash would only keep apart from each other too. */
static uint64_t group_hash(const char *group)
{
    return XXH3_64bits(group, strlen(group));
}

static uint64_t changed(uint64_t count, int change)
{
    return (uint64_t)MAX((int64_t)count + change, 0);
}

static void count_in_group(struct fleet *fleet, uint64_t hash, uint32_t slot, int change)
{
    struct spread_group *group = map_get(&fleet->groups, hash) ?: NEW(struct spread_group);
    uint32_t *count = map_get(&group->tallies, slot) ?: NEW(uint32_t);

    map_put(&fleet->groups, hash, group);
    map_put(&group->tallies, slot, count);
    *count = (uint32_t)changed(*count, change);
    if (*count == 0)
        free(map_remove(&group->tallies, slot));
    if (group->tallies.count == 0) {
        map_free(&group->tallies);
        free(map_remove(&fleet->groups, hash));
    }
}

uint32_t *fleet_count_group(const struct fleet *fleet, const char *name)
{
    const struct spread_group *group = map_get(&fleet->groups, group_hash(name));

    if (!group)
        return NULL;
    uint32_t *counts = heap_zeroed(fleet->slot_count * sizeof(*counts));
    for (uint32_t i = 0; i < group->tallies.capacity; i++) {
        const struct map_slot *tally = &group->tallies.slots[i];
        if (tally->value)
            counts[tally->key] = *(const uint32_t *)tally->value;
    }
    return counts;
}

void fleet_count(struct fleet *fleet, uint64_t node_id, unsigned worker, const char *group,
                 int change)
{
    struct member *member = enrol(fleet, node_id);

    member->daemons = changed(member->daemons, change);
    if (worker < WORKERS_MAX)
        member->worker_daemons[worker] = (uint32_t)changed(member->worker_daemons[worker], change);
    if (group && group[0])
        count_in_group(fleet, group_hash(group), member->slot, change);
    drop_if_unused(fleet, member);
}

static int by_text(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

json_t *fleet_query(struct fleet *fleet, const char *predicate, struct error *error)
{
    struct matcher matcher;
    const char **names = NULL;
    size_t count = 0;

    if (matcher_prepare(&matcher, &fleet->index, predicate, error) < 0)
        return NULL;
    for (uint32_t slot = 0; (slot = matcher_skip(&matcher, slot)) < fleet->slot_count; slot++) {
        if (matcher_unmet(&matcher, slot) || !member_is_up(fleet->slots[slot]))
            continue;
        if ((count & (count - 1)) == 0)
            names = heap_resize(names, MAX(1, 2 * count) * sizeof(*names));
        names[count++] = fleet->slots[slot]->name;
    }
    json_t *result = json_array();
    if (count > 0)
        qsort(names, count, sizeof(*names), by_text);
    for (size_t i = 0; i < count; i++)
        json_array_append_new(result, json_string(names[i]));
    free(names);
    return result;
}
