/*
 * Who may read an aggregator's summaries. A reader stands in the subnet of the node that it asks,
 * and a daemon in that of its own node. Replicas run only on nodes that may read.
 */
#include "control/aggregators/aggregators.h"

static struct subnet subnet_at(const json_t *object, const char *key)
{
    struct subnet subnet;

    return subnet_parse(json_string_value(json_object_get(object, key)) ?: "", &subnet)
               ? subnet
               : (struct subnet){0};
}

struct subnet node_subnet(const struct node_record *node)
{
    return subnet_at(node->document, "subnet");
}

struct subnet own_subnet(const struct control *control)
{
    return subnet_at(control->config->metadata, SUBNET_KEY);
}

json_t *group_aggregator_settings(const struct group_record *group)
{
    const char *kind = group ? json_string_value(json_object_get(group->spec, "kind")) : NULL;

    return kind && strcmp(kind, AGGREGATOR_KIND) == 0 ? json_object_get(group->spec, "settings")
                                                      : NULL;
}

json_t *daemon_aggregator_settings(const struct daemon_record *record)
{
    return record && strcmp(record->kind, AGGREGATOR_KIND) == 0 ? record->settings : NULL;
}

bool summaries_may_reach(const json_t *settings, const struct node_record *node)
{
    struct aggregator_spec spec;
    struct error error;

    return !settings || (node && aggregator_spec_read(settings, &spec, &error) == 0 &&
                         aggregator_spec_admits(&spec, node_subnet(node)));
}

bool job_require_visible(struct job *job, const json_t *settings)
{
    struct subnet here = own_subnet(job->control);
    struct aggregator_spec spec;

    if (!settings)
        return true;
    if (aggregator_spec_read(settings, &spec, &job->error) < 0)
        job_refuse(job, &job->error);
    else if (!aggregator_spec_admits(&spec, here))
        job_fail(job, -EACCES,
                 "the summaries of subnet %s are %s, and node '%s' is in subnet %s: ask a node "
                 "that may see them, such as one of `meshctl nodes --where " SUBNET_TAG "%s`",
                 subnet_format(spec.source).text, visibility_names[spec.visibility],
                 control_name(job->control), subnet_format(here).text,
                 subnet_format(spec.source).text);
    else
        return true;
    return false;
}

bool edge_is_visible(const struct directory *directory, const struct daemon_record *from,
                     const struct daemon_record *to)
{
    const json_t *settings = daemon_aggregator_settings(from);

    return !settings ||
           (summaries_may_reach(settings, directory_node(directory, to->seat.node_id)) &&
            (!to->move.id ||
             summaries_may_reach(settings, directory_node(directory, to->move.target.node_id))));
}
