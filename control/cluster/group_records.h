/* What the store holds about a group of replicas or forks. Its members are ordinary daemons. */
#pragma once

#include "common/member_name.h"
#include "control/cluster/records.h"

#define GROUP_PREFIX "groups/"
#define GROUP_NAME_MAX (NAME_SIZE - 5) /* so that NAME.255 is a name too */

struct group_record {
    char name[NAME_SIZE];
    int64_t revision;
    json_t *document;
    uint64_t id;
    json_t *spec; /* borrowed, like the next three: the arguments that would spawn a member */
    const char *routing;
    json_t *weights;
    json_t *fork; /* NULL in a group of replicas */
    uint64_t count;
    /* That a new member starts at. It is above any that a member with its identity has had. */
    uint64_t first_epoch;
    bool per_worker;
    bool is_stopping;
    RB_ENTRY(group_record) link;
};

/* NULL for a value that this release cannot read. */
struct group_record *group_record_parse(const char *name, const char *value, int64_t revision);
void group_record_free(struct group_record *group);
/* As daemon_record_replace(). */
void group_record_replace(json_t *transaction, const struct group_record *group, json_t *document);
