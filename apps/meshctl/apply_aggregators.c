/* The part of a plan that is about templates and groups of aggregators. */
#include "apps/meshctl/apply_planner.h"
#include "apps/meshctl/cluster.h"
#include "common/file.h"

static bool is_stored(const json_t *stored, const struct declared_template *template)
{
    json_t *wanted = aggregator_spec_describe(&template->spec);
    bool found = false;

    json_object_set_new(wanted, "name", json_string(template->name));
    for (size_t i = 0; i < json_array_size(stored); i++)
        found |= json_equal(json_array_get(stored, i), wanted);
    json_decref(wanted);
    return found;
}

static int plan_templates(struct planner *planner, const struct declarations *declared)
{
    json_t *stored = json_array();
    bool stale = false;
    int result = declared->template_count ? cluster_list(planner->cli, "template.ls", "templates",
                                                         "name", stored, &stale)
                                          : 0;

    for (unsigned i = 0; result == 0 && i < declared->template_count; i++)
        if (!is_stored(stored, &declared->templates[i]))
            plan_add_step(planner, STEP_TEMPLATE,
                          json_pack("{s:s}", "name", declared->templates[i].name),
                          declared_template_call(&declared->templates[i]));
    json_decref(stored);
    return result;
}

/* What has its name is not what the file declares, so it must go first. */
static int plan_removal(struct planner *planner, const char *name)
{
    json_t *changed = json_pack("[s]", "template");
    int result = plan_require_replace(planner, name, changed);

    json_decref(changed);
    if (result == 0)
        plan_stop(planner, name);
    return result;
}

static int plan_group(struct planner *planner, const struct declared_group *group, json_t *call)
{
    const json_t *present = json_object_get(planner->groups, group->name)
                                ?: json_object_get(planner->running, group->name);
    const json_t *settings = json_object_get(json_object_get(present, "spec"), "settings");

    if (strcmp(text_at(present, "kind"), AGGREGATOR_KIND) == 0 &&
        json_equal(settings, json_object_get(call, "settings"))) {
        if (json_integer_value(json_object_get(present, "count")) != group->replicas)
            plan_add_step(planner, STEP_SCALE,
                          json_pack("{s:s,s:[s]}", "name", group->name, "changed", "count"),
                          json_pack("{s:s,s:i}", "name", group->name, "count", group->replicas));
        return 0;
    }
    if (present && plan_removal(planner, group->name) < 0)
        return planner->cli->error.code;
    plan_add_step(planner, STEP_AGGREGATE, json_pack("{s:s}", "name", group->name),
                  json_incref(call));
    return 0;
}

int plan_aggregators(struct planner *planner)
{
    const struct declarations *declared = &planner->file->aggregators;
    struct error *error = &planner->cli->error;
    int result = plan_templates(planner, declared);

    for (unsigned i = 0; result == 0 && i < declared->group_count; i++) {
        const struct declared_group *group = &declared->groups[i];
        json_t *call = declared_group_call(declared, group);
        if (apply_file_find(planner->file, group->name) ||
            json_object_get(planner->file->forks_by_name, group->name))
            result = FAIL(error, -EINVAL, "the name '%s' is given twice", group->name);
        else
            result = plan_group(planner, group, call);
        if (result < 0)
            error_format(error, result, "%s:%u: %s", file_shown(planner->file->path).text,
                         group->line, error->text);
        json_decref(call);
    }
    return result;
}
