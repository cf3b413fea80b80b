#include "apps/meshplane/config_subnet.h"

#include <stdio.h>

#include "control/aggregators/spec.h"
#include "dataplane/daemon/kind.h"

#define FULL_FORMAT "a node has at most %d metadata keys, counting those for its %s"

/* Metadata without a value is announced as a tag. */
static void add_tag(json_t *metadata, const char *prefix, const char *text)
{
    char tag[NAME_SIZE];

    snprintf(tag, sizeof(tag), "%s%s", prefix, text);
    json_object_set_new(metadata, tag, json_string(""));
}

int config_node_subnet(const struct config_item *item, void *field)
{
    json_t *metadata = *(json_t **)field;
    struct subnet subnet;

    if (config_subnet(item, &subnet) < 0)
        return -EINVAL;
    if (subnet.depth)
        json_object_set_new(metadata, SUBNET_KEY, json_string(subnet_format(subnet).text));
    for (; subnet.depth; subnet.depth--)
        add_tag(metadata, SUBNET_TAG, subnet_format(subnet).text);
    return json_object_size(metadata) > METADATA_MAX
               ? config_fail(item, FULL_FORMAT, METADATA_MAX, "subnet")
               : 0;
}

int metadata_add_summarisers(json_t *metadata, const struct kinds *kinds, struct error *error)
{
    for (unsigned i = 0; i < kinds->summariser_count; i++)
        if (!fold_is_builtin(kinds->summarisers[i].id))
            add_tag(metadata, SUMMARISER_TAG, kinds->summarisers[i].id);
    return json_object_size(metadata) > METADATA_MAX
               ? FAIL(error, -ENOSPC, FULL_FORMAT, METADATA_MAX, "summarisers")
               : 0;
}
