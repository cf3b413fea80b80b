/* What the parts of planning share: those for daemons and edges, groups, and aggregators. */
#pragma once

#include "apps/meshctl/apply_plan.h"

struct planner {
    struct cli *cli;
    struct apply_file *file;
    struct plan *plan;
    json_t *running;  /* the cluster's daemons, by name */
    json_t *groups;   /* of replicas and forks, by name */
    json_t *stopping; /* the names of those that are pruned or replaced, as keys */
};

static inline const char *text_at(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key)) ?: "";
}

static inline void note_if(bool differs, json_t *changed, const char *key)
{
    if (differs)
        json_array_append_new(changed, json_string(key));
}

/* apply_plan.c */
/* Takes over both. */
void plan_add_step(struct planner *planner, enum step_type type, json_t *report, json_t *call);
void plan_stop(struct planner *planner, const char *name);
/* Stops it if pruning was asked for and the file lacks it. */
void plan_prune(struct planner *planner, const char *name);
/* Fails unless replacing was asked for. `changed` lists what differs. */
int plan_require_replace(struct planner *planner, const char *name, const json_t *changed);

/* apply_groups.c */
/* Reads the cluster's groups, and prunes those that the file lacks. */
int plan_survey_groups(struct planner *planner);
bool plan_is_member(const struct planner *planner, const char *name);
/* The arguments for it, with the count under `count_key`. */
json_t *manner_to_json(const struct wanted_manner *manner, const char *count_key);
void plan_manner(struct planner *planner, const struct wanted_manner *manner, const json_t *group);
int plan_fork(struct planner *planner, const struct wanted_fork *fork);

/* apply_aggregators.c */
int plan_aggregators(struct planner *planner);
