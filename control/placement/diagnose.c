/* Finds the one thing to tell an operator whose daemon no node can take. */
#include "control/placement/reckoning.h"

static bool anyone_meets(const struct fleet *fleet, struct matcher *matcher,
                         const struct term *conjunct)
{
    for (uint32_t slot = 0; slot < fleet->slot_count; slot++)
        if (member_is_up(fleet->slots[slot]) &&
            (conjunct ? matcher_holds(matcher, conjunct, slot) : !matcher_unmet(matcher, slot)))
            return true;
    return false;
}

/* Fails if the predicate alone rules out every node that is up. One of them is the example. */
static int blame_predicate(const struct fleet *fleet, struct matcher *matcher,
                           const struct member *example, struct error *error)
{
    for (const struct term *term = matcher->predicate.conjuncts; term; term = term->next) {
        if (anyone_meets(fleet, matcher, term))
            continue;
        veto_describe_term(matcher, term, example, error);
        return FAIL(error, -ENOENT, "no node meets '%.*s'; %s", term->source_length, term->source,
                    error->text);
    }
    if (!anyone_meets(fleet, matcher, NULL))
        return FAIL(error, -ENOENT, "no node meets all of '%s', though each part is met by some",
                    matcher->predicate.text);
    return 0;
}

/*
 * The node that came closest. One that meets the requirement is closer than any that does not,
 * since its own problem is then the one to solve. The node that a move leaves is never it.
 */
static const struct member *closest(struct reckoning *reckoning, enum veto *its_veto)
{
    const struct placement_request *request = &reckoning->request;
    const struct member *best = NULL;
    unsigned best_rank = 0;
    int verdict;

    for (uint32_t slot = 0; slot < reckoning->fleet->slot_count; slot++) {
        const struct member *member = reckoning->fleet->slots[slot];
        if (!member || !member->name[0] ||
            (request->moving && member->node_id == request->home_node))
            continue;
        enum veto veto = veto_find(reckoning, member, &verdict);
        bool meets = member_is_up(member) && !matcher_unmet(&reckoning->require.matcher, slot);
        unsigned rank = veto + (meets ? VETO_NONE : 0);
        if (!best || rank > best_rank ||
            (rank == best_rank && strcmp(member->name, best->name) < 0)) {
            best = member;
            best_rank = rank;
            *its_veto = veto;
        }
    }
    return best;
}

static int find_cause(struct reckoning *reckoning, struct error *error)
{
    const struct fleet *fleet = reckoning->fleet;
    enum veto veto = VETO_DOWN;
    const struct member *member = closest(reckoning, &veto);
    struct error general;

    if (!member)
        return FAIL(error, -ENOENT, "the cluster has no other node");
    if (veto_describe(reckoning, member, error) == 0)
        return FAIL(error, -EBUSY, "filter '%s' gave two answers for node '%s'",
                    reckoning->request.filter, member->name);
    if (veto == VETO_DOWN || reckoning->kind_requires.column.count == 0)
        return error->code;
    if (blame_predicate(fleet, &reckoning->require.matcher, member, &general) < 0)
        return FAIL(error, general.code, "%s", general.text);
    if (veto == VETO_KIND_REQUIREMENT &&
        blame_predicate(fleet, &reckoning->kind_requires.wish->matcher, member, &general) < 0)
        return FAIL(error, general.code, "%s (a requirement of kind '%s')", general.text,
                    reckoning->request.kind);
    if (veto == VETO_REQUIREMENT && reckoning->request.moving)
        return FAIL(error, error->code, "no other node meets '%s': %s", reckoning->request.require,
                    error->text);
    return error->code;
}

int diagnose(struct reckoning *reckoning, struct error *error)
{
    int code = find_cause(reckoning, error);

    return FAIL(error, code, "no node can take it: %s", error->text);
}
