/* The capability fold and the reservation fold of a subnet, cut from the directory. */
#include "common/heap.h"
#include "control/aggregators/aggregators.h"
#include "control/cluster/heartbeat.h"
#include "control/groups/groups.h"
#include "control/lifecycle/lifecycle.h"

#define SUMMARY_VERSION 1

/* A copy that lasts as long as the survey. */
static const char *keep(struct survey *survey, const char *text)
{
    json_t *copy = text ? json_string(text) : NULL;

    json_array_append_new(survey->texts, copy);
    return json_string_value(copy);
}

static const char *text_at(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static const char *capability(const struct mesh_fold_node *node, const char *key)
{
    return text_at(CONTAINER_OF(node, struct surveyed_node, public)->capabilities, key);
}

static json_t *copy_capabilities(const json_t *announcement)
{
    json_t *all = json_deep_copy(json_object_get(announcement, "metadata")) ?: json_object();
    const json_t *tag;
    size_t i;

    json_array_foreach(json_object_get(announcement, "tags"), i, tag)
        if (!json_object_get(all, json_string_value(tag)))
            json_object_set_new(all, json_string_value(tag), json_string(""));
    return all;
}

/* By node id. Watching a node must not be what makes it busy. */
static void count_aggregators(struct control *control, struct map *counts)
{
    for (const struct group_record *group = directory_group_after(&control->directory, ""); group;
         group = directory_group_after(&control->directory, group->name)) {
        if (!group_aggregator_settings(group))
            continue;
        for (unsigned index = 0; index < GROUP_MEMBERS_MAX; index++) {
            const struct daemon_record *member = member_of_group(control, group, index);
            if (!member)
                continue;
            unsigned *count = map_get(counts, member->seat.node_id) ?: NEW(unsigned);
            ++*count;
            map_put(counts, member->seat.node_id, count);
        }
    }
}

/* `claims` has the state that its reservations give each node. */
static const char *node_state(const struct control *control, const struct node_record *node,
                              const json_t *claims, const unsigned *aggregators)
{
    const char *claimed = text_at(claims, node->name);
    unsigned daemons = directory_count_daemons(&control->directory, node->node_id);

    if (!node->announcement || heartbeat_health(control, node->node_id) == HEALTH_UNREACHABLE)
        return "faulty";
    return claimed ?: daemons > (aggregators ? *aggregators : 0) ? "busy" : "idle";
}

static void add_nodes(struct control *control, struct survey *survey, struct subnet source,
                      const json_t *claims)
{
    struct map aggregators = {0};
    size_t most = 1;

    DIRECTORY_FOREACH_NODE(record, &control->directory)
        most++;
    const struct mesh_fold_node **pointers = heap_zeroed(most * sizeof(void *));
    count_aggregators(control, &aggregators);
    survey->nodes = heap_zeroed(most * sizeof(*survey->nodes));
    survey->fold.nodes = pointers;
    DIRECTORY_FOREACH_NODE(record, &control->directory) {
        struct subnet subnet = node_subnet(record);
        if (record->has_left || !subnet_holds(source, subnet))
            continue;
        const char *state =
            node_state(control, record, claims, map_get(&aggregators, record->node_id));
        struct surveyed_node *node = &survey->nodes[survey->fold.node_count];
        node->public = (struct mesh_fold_node){sizeof(node->public), keep(survey, record->name),
                                               keep(survey, subnet_format(subnet).text),
                                               keep(survey, state), capability};
        node->capabilities = copy_capabilities(record->announcement);
        pointers[survey->fold.node_count++] = &node->public;
    }
    map_free_all(&aggregators);
}

static void note_claim(json_t *claims, const char *node, const char *state)
{
    if (node && strcmp(state, "reserved") == 0)
        json_object_set_new(claims, node, json_string("reserved"));
    else if (node && strcmp(state, "active") == 0 && !json_object_get(claims, node))
        json_object_set_new(claims, node, json_string("busy"));
}

static void add_resources(struct control *control, struct survey *survey, struct subnet source,
                          json_t *claims)
{
    json_t *all = reservations_list(control);
    size_t most = json_object_size(all) + 1;
    const struct mesh_fold_resource **pointers = heap_zeroed(most * sizeof(void *));
    struct subnet subnet;
    const char *name;
    json_t *entry;

    survey->resources = heap_zeroed(most * sizeof(*survey->resources));
    survey->fold.resources = pointers;
    json_object_foreach(all, name, entry) {
        if (!subnet_parse(text_at(entry, "subnet"), &subnet) || !subnet_holds(source, subnet))
            continue;
        struct mesh_fold_resource *resource = &survey->resources[survey->fold.resource_count];
        *resource = (struct mesh_fold_resource){
            sizeof(*resource), keep(survey, name), keep(survey, text_at(entry, "subnet")),
            keep(survey, text_at(entry, "state")), keep(survey, text_at(entry, "holder"))};
        pointers[survey->fold.resource_count++] = resource;
        note_claim(claims, text_at(entry, "node"), resource->state);
    }
    json_decref(all);
}

/* The time needs no agreement, so replicas' generations compare, and so do those of two lives. */
static json_t *begin_summary(struct control *control, const struct daemon_record *record,
                             struct subnet source)
{
    const struct runner *runner = map_get(&control->lifecycles.runners, record->origin);
    json_int_t last =
        runner ? json_integer_value(json_object_get(runner->summary, "generation")) : 0;
    json_int_t now = control_wall_ms(control);

    return json_pack("{si ss ss ss sI sb s{}}", "version", SUMMARY_VERSION, "replica", record->name,
                     "node", control_name(control), "subnet", subnet_format(source).text,
                     "generation", MAX(now, last + 1), "stale", !control->store->available,
                     "folds");
}

static int check(const struct control *control, const struct aggregator_spec *spec,
                 struct error *error)
{
    if (!aggregator_spec_admits(spec, own_subnet(control)))
        return FAIL(error, -EACCES, "its summaries are not visible in this node's subnet");
    for (unsigned i = 0; i < spec->fold_count; i++)
        if (!kinds_find_summariser(control->config->kinds, spec->folds[i]))
            return FAIL(error, -ENOENT, "this node has no summariser '%s'", spec->folds[i]);
    return 0;
}

struct survey *survey_take(struct control *control, const struct daemon_record *record,
                           struct error *error)
{
    struct aggregator_spec spec;

    if (aggregator_spec_read(record->settings, &spec, error) < 0 ||
        check(control, &spec, error) < 0)
        return NULL;
    struct survey *survey = NEW(struct survey);
    json_t *claims = json_object();
    survey->texts = json_array();
    survey->fold.size = sizeof(survey->fold);
    survey->fold.subnet = keep(survey, subnet_format(spec.source).text);
    survey->summary = begin_summary(control, record, spec.source);
    survey->summariser_count = spec.fold_count;
    for (unsigned i = 0; i < spec.fold_count; i++)
        survey->summarisers[i] = *kinds_find_summariser(control->config->kinds, spec.folds[i]);
    add_resources(control, survey, spec.source, claims);
    add_nodes(control, survey, spec.source, claims);
    json_decref(claims);
    return survey;
}

void survey_free(struct survey *survey)
{
    if (!survey)
        return;
    for (size_t i = 0; i < survey->fold.node_count; i++)
        json_decref(survey->nodes[i].capabilities);
    free((void *)survey->fold.nodes);
    free((void *)survey->fold.resources);
    free(survey->nodes);
    free(survey->resources);
    free(survey->text);
    json_decref(survey->summary);
    json_decref(survey->texts);
    free(survey);
}
