/* The part of a plan that is about groups of replicas and forks. */
#include "apps/meshctl/apply_planner.h"
#include "apps/meshctl/cluster.h"
#include "common/member_name.h"

int plan_survey_groups(struct planner *planner)
{
    json_t *groups = json_array();
    bool stale = false;
    int result = cluster_list(planner->cli, "groups", "groups", "name", groups, &stale);
    json_t *group;
    size_t i;

    json_array_foreach(groups, i, group) {
        const char *name = text_at(group, "name");
        if (strcmp(text_at(group, "type"), "standby") == 0)
            continue;
        json_object_set(planner->groups, name, group);
        plan_prune(planner, name);
    }
    json_decref(groups);
    return result == -ENOSYS ? 0 : result; /* a node of a release that has no groups */
}

bool plan_is_member(const struct planner *planner, const char *name)
{
    char group[NAME_SIZE];
    unsigned index;

    return member_name_split(name, group, &index) && json_object_get(planner->groups, group);
}

json_t *manner_to_json(const struct wanted_manner *manner, const char *count_key)
{
    return json_pack("{s:O,s:s,s:o}", count_key, manner->count, "routing", manner->routing,
                     "weights", json_incref(manner->weights) ?: json_array());
}

void plan_manner(struct planner *planner, const struct wanted_manner *manner, const json_t *group)
{
    bool per_worker = json_is_true(json_object_get(group, "per_worker"));
    json_t *call = manner_to_json(manner, "count");
    json_t *changed = json_array();

    note_if(json_is_string(manner->count)
                ? !per_worker
                : per_worker || !json_equal(manner->count, json_object_get(group, "count")),
            changed, "count");
    note_if(strcmp(manner->routing, text_at(group, "routing")) != 0, changed, "routing");
    note_if(!json_equal(json_object_get(call, "weights"), json_object_get(group, "weights")),
            changed, "weights");
    json_object_set(call, "name", json_object_get(group, "name"));
    if (json_array_size(changed))
        plan_add_step(planner, STEP_SCALE,
                      json_pack("{s:s,s:O}", "name", text_at(group, "name"), "changed", changed),
                      json_incref(call));
    json_decref(changed);
    json_decref(call);
}

/* A fork keeps the settings that it was forked with, whatever becomes of its parent's. */
static void compare_fork(const struct wanted_fork *fork, const json_t *group, json_t *changed)
{
    const json_t *settings = json_object_get(json_object_get(group, "spec"), "settings");
    bool has_other_settings = false;
    const char *key;
    json_t *value;

    json_object_foreach(fork->settings, key, value)
        has_other_settings |= !json_equal(value, json_object_get(settings, key));
    note_if(strcmp(fork->parent, text_at(group, "parent")) != 0, changed, "parent");
    note_if(fork->fresh == json_is_true(json_object_get(group, "from_state")), changed, "fresh");
    note_if(has_other_settings, changed, "settings");
}

int plan_fork(struct planner *planner, const struct wanted_fork *fork)
{
    const json_t *present = json_object_get(planner->groups, fork->name)
                                ?: json_object_get(planner->running, fork->name);
    json_t *changed = json_array();

    if (present)
        compare_fork(fork, present, changed);
    bool differs = json_array_size(changed) > 0;
    int result = differs ? plan_require_replace(planner, fork->name, changed) : 0;
    json_decref(changed);
    if (differs)
        plan_stop(planner, fork->name);
    if (present && !differs) {
        plan_manner(planner, &fork->manner, present);
        return 0;
    }
    json_t *call = manner_to_json(&fork->manner, "count");
    json_object_update_new(call,
                           json_pack("{s:s,s:s,s:b,s:O*}", "name", fork->parent, "as", fork->name,
                                     "fresh", fork->fresh, "settings", fork->settings));
    plan_add_step(planner, STEP_FORK,
                  json_pack("{s:s,s:s}", "name", fork->name, "parent", fork->parent), call);
    return result;
}
