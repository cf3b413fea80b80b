#include "control/aggregators/declarations.h"

#include "common/duration.h"
#include "common/text.h"

static int read_interval(const struct config_item *item, void *field)
{
    if (config_expect(item, TOML_STRING, "a time in quotes, like \"30s\"") < 0)
        return -EINVAL;
    if (duration_parse(item->value->string, SUMMARY_MS_MIN, LIFECYCLE_MS_MAX, field))
        return 0;
    return config_fail(item, "'%s' is from " SUMMARY_INTERVALS ", in " DURATION_FORM,
                       item->key->name);
}

#define TEMPLATE(member) CONFIG_FIELD(struct declared_template, member)
#define TEMPLATE_ARRAY(member, count) CONFIG_ARRAY(struct declared_template, member, count)

const struct config_key template_keys[] = {
    {"name", config_name, "the template's name", TEMPLATE(name), .required = true},
    {"source_subnet", config_subnet, "the subnet to summarise", TEMPLATE(spec.source),
     .required = true},
    {"summary_visibility", config_choice, "who may read the summaries", TEMPLATE(spec.visibility),
     .choices = visibility_names, .fallback = VISIBILITY_PARENT_VISIBLE},
    {"summary_targets", config_subnet, "the subnets that they are exported to",
     TEMPLATE_ARRAY(spec.targets, spec.target_count)},
    {"fold_kinds", config_name, "what to summarise", TEMPLATE_ARRAY(spec.folds, spec.fold_count)},
    {"custom_summarizers", config_name, "summarisers to run besides",
     TEMPLATE_ARRAY(customs, custom_count)},
    {"summary_interval", read_interval, "the time between summaries", TEMPLATE(spec.interval_ms),
     .fallback = SUMMARY_MS_DEFAULT},
    {0},
};

#define GROUP(member) CONFIG_FIELD(struct declared_group, member)

const struct config_key declared_group_keys[] = {
    {"name", config_name, "the group's name", GROUP(name), .required = true},
    {"template", config_name, "the template that it is made from", GROUP(template),
     .required = true},
    {"replicas", config_number, "how many aggregators run", GROUP(replicas), .fallback = 1,
     .min = 1, .max = GROUP_MEMBERS_MAX},
    {0},
};

int template_check(const struct config_item *item, void *field)
{
    struct declared_template *template = field;
    struct aggregator_spec *spec = &template->spec;
    char predicate[REQUIREMENTS_SIZE];

    if (toml_find(item->value, "fold_kinds") && !spec->fold_count && !template->custom_count)
        return config_fail(item, "'fold_kinds' is empty: name a fold, or leave the key out");
    /* Only an absent list stands for the built-in folds. */
    if (!toml_find(item->value, "fold_kinds") && aggregator_spec_finish(spec, item->error) < 0)
        return config_fail(item, "%s", item->error->text);
    if (spec->fold_count + template->custom_count > FOLDS_MAX)
        return config_fail(item, "an aggregator has at most %d folds and summarisers", FOLDS_MAX);
    for (unsigned i = 0; i < template->custom_count; i++)
        TEXT_COPY(spec->folds[spec->fold_count + i], template->customs[i]);
    spec->fold_count += template->custom_count;
    if (aggregator_spec_finish(spec, item->error) < 0 ||
        aggregator_spec_predicate(spec, "", predicate, item->error) < 0)
        return config_fail(item, "%s", item->error->text);
    return 0;
}

int declared_group_check(const struct config_item *item, void *field)
{
    ((struct declared_group *)field)->line = item->value->line;
    return 0;
}

const struct declared_template *declared_template(const struct declarations *declarations,
                                                  const char *name)
{
    for (unsigned i = 0; i < declarations->template_count; i++)
        if (strcmp(declarations->templates[i].name, name) == 0)
            return &declarations->templates[i];
    return NULL;
}

const struct declared_group *declared_group(const struct declarations *declarations,
                                            const char *name)
{
    for (unsigned i = 0; i < declarations->group_count; i++)
        if (strcmp(declarations->groups[i].name, name) == 0)
            return &declarations->groups[i];
    return NULL;
}

static struct config_item section(const struct config_item *file, const char *name, size_t index)
{
    struct config_item item = config_member(file, name);

    item.value = &item.value->items[index];
    return item;
}

int declarations_check(const struct config_item *file, const struct declarations *declarations)
{
    for (unsigned i = 0; i < declarations->template_count; i++) {
        const struct declared_template *template = &declarations->templates[i];
        struct config_item item = section(file, "template", i);
        if (declared_template(declarations, template->name) != template)
            return config_fail(&item, "the template '%s' is given twice", template->name);
    }
    for (unsigned i = 0; i < declarations->group_count; i++) {
        const struct declared_group *group = &declarations->groups[i];
        struct config_item item = section(file, "group", i);
        if (declared_group(declarations, group->name) != group)
            return config_fail(&item, "the group '%s' is given twice", group->name);
        if (!declared_template(declarations, group->template))
            return config_fail(&item, "the file has no template '%s': add it as a [[template]]",
                               group->template);
    }
    return 0;
}

json_t *declared_template_call(const struct declared_template *template)
{
    return json_pack("{ss so}", "name", template->name, "settings",
                     aggregator_spec_settings(&template->spec));
}

json_t *declared_group_call(const struct declarations *declarations,
                            const struct declared_group *group)
{
    return json_pack(
        "{ss si so}", "name", group->name, "replicas", group->replicas, "settings",
        aggregator_spec_settings(&declared_template(declarations, group->template)->spec));
}
