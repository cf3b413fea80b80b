#include "control/placement/reckoning.h"

#include "common/config_spelling.h"
#include "common/heap.h"
#include "dataplane/daemon/kind.h"

static int wish_prepare(struct wish *wish, const struct fleet *fleet, const char *text,
                        struct error *error)
{
    const struct predicate *predicate = &wish->matcher.predicate;

    if (matcher_prepare(&wish->matcher, &fleet->index, text, error) < 0)
        return -EINVAL;
    wish->scarce = 0;
    for (unsigned i = 0; i < predicate->count; i++)
        if (predicate->terms[i].key)
            wish->scarce |= scarce_asked(predicate->terms[i].key);
    return 0;
}

struct wish *reckoning_kind_wish(struct reckoning *reckoning, struct kind_wishes *wishes,
                                 const struct member *member)
{
    const struct symbol *text = column_value(&wishes->column, member->slot);
    struct error error;

    if (!text)
        return NULL;
    if (text == wishes->text)
        return wishes->wish;
    wishes->text = text;
    wishes->wish = map_get(&reckoning->wishes, (uintptr_t)text);
    if (!wishes->wish) {
        wishes->wish = NEW(struct wish);
        map_put(&reckoning->wishes, (uintptr_t)text, wishes->wish);
        int status = wish_prepare(wishes->wish, reckoning->fleet, text->text, &error);
        INVARIANT(status == 0); /* the announcement was checked */
    }
    return wishes->wish;
}

static int find_filter(struct reckoning *reckoning, struct error *error)
{
    const struct kinds *kinds = reckoning->fleet->kinds;
    const char *id = reckoning->request.filter;
    char known[160] = "";

    if (!id[0] || (kinds && (reckoning->filter = kinds_find_filter(kinds, id))))
        return 0;
    for (unsigned i = 0; kinds && i < kinds->filter_count; i++)
        spelling_list(known, sizeof(known), kinds->filters[i].id);
    return FAIL(error, -ENOENT,
                "unknown filter '%.64s': the node that places it has %s. Put the filter's plugin "
                "in a plugin folder of every node",
                id, known[0] ? known : "none");
}

static struct column column_named(const struct fleet *fleet, const char *key)
{
    return column_of(index_find(&fleet->index, key));
}

int reckoning_open(struct fleet *fleet, const struct placement_request *request,
                   struct reckoning **opened, struct error *error)
{
    struct reckoning *reckoning =
        memset(heap_resize(NULL, sizeof(*reckoning)), 0, offsetof(struct reckoning, require));
    struct placement_request *own = &reckoning->request;
    const char **texts[] = {&own->kind, &own->require, &own->prefer, &own->group, &own->filter};

    reckoning->fleet = fleet;
    *own = *request;
    for (size_t i = 0; i < ARRAY_LENGTH(texts); i++)
        *texts[i] = *texts[i] ?: "";
    if (wish_prepare(&reckoning->require, fleet, own->require, error) < 0 ||
        wish_prepare(&reckoning->prefer, fleet, own->prefer, error) < 0 ||
        find_filter(reckoning, error) < 0) {
        free(reckoning);
        return error->code;
    }
    reckoning->kind_requires.column = column_named(fleet, kind_key(own->kind, KIND_REQUIRES).text);
    reckoning->kind_prefers.column = column_named(fleet, kind_key(own->kind, KIND_PREFERS).text);
    reckoning->migration = column_named(fleet, MIGRATION_TAG);
    reckoning->siblings = fleet_count_group(fleet, own->group);
    reckoning->group_is_kind = strcmp(own->group, own->kind) == 0;
    score_open(reckoning);
    proximity_open(reckoning);
    *opened = reckoning;
    return 0;
}

void reckoning_close(struct reckoning *reckoning)
{
    proximity_close(reckoning);
    map_free_all(&reckoning->wishes);
    buffer_free(&reckoning->filter_tags);
    buffer_free(&reckoning->filter_metadata);
    free(reckoning->siblings);
    free(reckoning->candidates);
    free(reckoning);
}

static void consider(struct reckoning *reckoning, const struct member *member)
{
    struct candidate candidate = {member, (uint32_t)member->daemons, 0, 0};

    if (veto_find(reckoning, member, &candidate.verdict) != VETO_NONE)
        return;
    if (reckoning->siblings)
        candidate.siblings = reckoning->siblings[member->slot];
    if (member->node_id == reckoning->request.home_node) {
        candidate.daemons -= candidate.daemons > 0;
        candidate.siblings -= candidate.siblings > 0;
    }
    reckoning->candidates[reckoning->count++] = candidate;

    struct baseline *baseline = &reckoning->baselines[member->health];
    if (!baseline->workers || candidate.siblings < baseline->siblings)
        baseline->siblings = candidate.siblings;
    if (!baseline->workers ||
        candidate.daemons * baseline->workers < baseline->daemons * member->workers) {
        baseline->daemons = candidate.daemons;
        baseline->workers = member->workers;
    }
}

void reckoning_gather(struct reckoning *reckoning, const struct member *only)
{
    const struct fleet *fleet = reckoning->fleet;
    struct matcher *require = &reckoning->require.matcher;
    size_t room = only ? 1 : MAX(reckoning->kind_requires.column.count, 1);

    reckoning->candidates = heap_resize(NULL, room * sizeof(struct candidate));
    if (only) {
        consider(reckoning, only);
        return;
    }
    for (uint32_t slot = 0; (slot = matcher_skip(require, slot)) < fleet->slot_count; slot++)
        if (fleet->slots[slot])
            consider(reckoning, fleet->slots[slot]);
}
