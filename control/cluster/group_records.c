#include "control/cluster/group_records.h"

#include "common/heap.h"
#include "common/text.h"
#include "control/store/store.h"
#include "dataplane/transport/json_fields.h"

struct group_record *group_record_parse(const char *name, const char *value, int64_t revision)
{
    struct group_record *group = NEW(struct group_record);
    json_t *document = group->document = record_load(value);

    group->revision = revision;
    group->fork = json_object_get(document, "fork");
    group->per_worker = json_is_true(json_object_get(document, "per_worker"));
    group->is_stopping = json_is_true(json_object_get(document, "stopping"));
    if (TEXT_COPY(group->name, name) && strlen(name) <= GROUP_NAME_MAX &&
        json_unpack(document, "{so ss so}", "spec", &group->spec, "routing", &group->routing,
                    "weights", &group->weights) == 0 &&
        field_id(document, "id", &group->id) &&
        field_number(document, "count", GROUP_MEMBERS_MAX, &group->count) &&
        field_number(document, "first_epoch", INT64_MAX / 2, &group->first_epoch))
        return group;
    group_record_free(group);
    return NULL;
}

void group_record_free(struct group_record *group)
{
    json_decref(group->document);
    free(group);
}

void group_record_replace(json_t *transaction, const struct group_record *group, json_t *document)
{
    transaction_replace(transaction, record_key(GROUP_PREFIX, group->name).text, group->revision,
                        document);
}
