/* What rules one node out for a request, and how to say so. */
#include "common/config_spelling.h"
#include "common/text.h"
#include "control/placement/reckoning.h"

static int ask_filter(struct reckoning *reckoning, const struct member *member)
{
    struct buffer *tags = &reckoning->filter_tags;
    struct buffer *metadata = &reckoning->filter_metadata;

    tags->length = metadata->length = 0;
    for (unsigned i = 0; i < member->capabilities.count; i++) {
        const struct capability *item = &member->capabilities.items[i];
        struct mesh_metadata entry = {item->key->text, item->value->text};
        if (strchr(entry.key, ' '))
            continue; /* a kind's predicate */
        if (strcmp(entry.value, TAG_VALUE) == 0)
            buffer_append(tags, &entry.key, sizeof(entry.key));
        else
            buffer_append(metadata, &entry, sizeof(entry));
    }
    struct mesh_candidate candidate = {
        .size = sizeof(candidate),
        .name = member->name,
        .tags = (const void *)tags->data,
        .tag_count = tags->length / sizeof(const char *),
        .metadata = (const void *)metadata->data,
        .metadata_count = metadata->length / sizeof(struct mesh_metadata),
        .kind = reckoning->request.kind,
    };
    reckoning->filter_reason[0] = '\0';
    int verdict = reckoning->filter->judge(&candidate, reckoning->filter_reason);
    reckoning->filter_reason[MESH_REASON_SIZE - 1] = '\0';
    return MIN(verdict, MESH_SCORE_MAX);
}

/* A move within a node must name that node and another worker. */
static bool stays_put(const struct placement_request *request)
{
    return request->node_id != request->home_node || request->worker == WORKER_ANY ||
           (unsigned)request->worker == request->home_worker;
}

enum veto veto_find(struct reckoning *reckoning, const struct member *member, int *verdict)
{
    const struct placement_request *request = &reckoning->request;
    bool home = member->node_id == request->home_node;

    if (!member_is_up(member))
        return VETO_DOWN;
    if (member->health >= HEALTH_UNREACHABLE)
        return VETO_UNREACHABLE;
    struct wish *kind = reckoning_kind_wish(reckoning, &reckoning->kind_requires, member);
    if (!kind)
        return VETO_KIND;
    if (kind->matcher.predicate.conjuncts && matcher_unmet(&kind->matcher, member->slot))
        return VETO_KIND_REQUIREMENT;
    if (matcher_unmet(&reckoning->require.matcher, member->slot))
        return VETO_REQUIREMENT;
    if (request->moving) {
        const struct symbol *takes_moves = column_value(&reckoning->migration, member->slot);
        if (!takes_moves || strcmp(takes_moves->text, "false") == 0)
            return VETO_MIGRATION;
    }
    if (request->worker < WORKER_ANY || request->worker >= (int)member->workers)
        return VETO_WORKER;
    if (home && request->moving && stays_put(request))
        return VETO_HOME;
    for (size_t i = 0; i < request->excluded_count; i++)
        if (request->excluded[i] == member->node_id)
            return VETO_TAKEN;
    if (member->is_away)
        return VETO_AWAY;
    if (!home && member->is_cordoned)
        return VETO_CORDONED;
    if (!home && member->daemons >= member->max_daemons)
        return VETO_FULL;
    *verdict = reckoning->filter ? ask_filter(reckoning, member) : 0;
    return *verdict < 0 ? VETO_FILTER : VETO_NONE;
}

static int refuse_kind(const struct member *member, const char *kind, struct error *error)
{
    char known[200] = "";

    for (unsigned i = 0; i < member->capabilities.count; i++) {
        const char *key = member->capabilities.items[i].key->text;
        const char *space = strchr(key, ' ');
        char name[NAME_SIZE];
        if (!space || strcmp(space, KIND_REQUIRES) != 0)
            continue;
        key += strlen(KIND_PREFIX);
        text_copy(name, (size_t)(space - key) + 1, key);
        spelling_list(known, sizeof(known), name);
    }
    return FAIL(error, -ENOENT,
                "unknown kind '%.64s': node '%s' has %s. Put the kind's plugin in one of the "
                "node's plugin folders",
                kind, member->name, known[0] ? known : "none");
}

int veto_describe_term(struct matcher *matcher, const struct term *term,
                       const struct member *member, struct error *error)
{
    const struct symbol *value = term->key ? matcher_value(matcher, term, member->slot) : NULL;

    if (term->type == TERM_EXISTS && !value)
        return FAIL(error, -ENOENT, "node '%s' lacks the tag '%s'", member->name, term->key);
    error_format(error, -ENOENT, "node '%s' does not meet '%.*s'", member->name,
                 term->source_length, term->source);
    if (value)
        return FAIL(error, -ENOENT, "%s: its %s is '%s'", error->text, term->key, value->text);
    if (term->key)
        return FAIL(error, -ENOENT, "%s: it has no %s", error->text, term->key);
    return -ENOENT;
}

static int refuse_unmet(struct matcher *matcher, const struct member *member, struct error *error)
{
    return veto_describe_term(matcher, matcher_unmet(matcher, member->slot), member, error);
}

int veto_describe(struct reckoning *reckoning, const struct member *member, struct error *error)
{
    const struct placement_request *request = &reckoning->request;
    const char *name = member->name;
    int verdict;

    switch (veto_find(reckoning, member, &verdict)) {
    case VETO_DOWN:
        return FAIL(error, -ENOTCONN, "node '%s' is down", name);
    case VETO_UNREACHABLE:
        return FAIL(error, -ENOTCONN, "node '%s' is unreachable", name);
    case VETO_KIND:
        return refuse_kind(member, request->kind, error);
    case VETO_KIND_REQUIREMENT:
        refuse_unmet(&reckoning->kind_requires.wish->matcher, member, error);
        return FAIL(error, -ENOENT, "%s (a requirement of kind '%s')", error->text, request->kind);
    case VETO_REQUIREMENT:
        return refuse_unmet(&reckoning->require.matcher, member, error);
    case VETO_MIGRATION:
        return FAIL(error, -ENOSYS, "node '%s' takes no moves: it lacks the tag '%s'", name,
                    MIGRATION_TAG);
    case VETO_WORKER:
        return FAIL(error, -EINVAL, "node '%s' has no worker %d: its workers are 0 to %u", name,
                    request->worker, member->workers - 1);
    case VETO_HOME:
        return FAIL(error, -EEXIST, "it is on node '%s', worker %u, already", name,
                    request->home_worker);
    case VETO_TAKEN:
        return FAIL(error, -EEXIST, "node '%s' has another member of the group", name);
    case VETO_AWAY:
        return FAIL(error, -EBUSY,
                    "node '%s' is in maintenance: `meshctl maintenance exit %s` ends that", name,
                    name);
    case VETO_CORDONED:
        return FAIL(error, -EBUSY, "node '%s' is cordoned: `meshctl uncordon %s` ends that", name,
                    name);
    case VETO_FULL:
        return FAIL(error, -ENOSPC, "node '%s' is at its max_daemons", name);
    case VETO_FILTER:
        return FAIL(error, -ENOENT, "filter '%s' rules out node '%s'%s%s", request->filter, name,
                    reckoning->filter_reason[0] ? ": " : "", reckoning->filter_reason);
    case VETO_NONE:
        return 0;
    }
    return 0;
}
