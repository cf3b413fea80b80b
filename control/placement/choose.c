/* Picks the best node for a request, and records why. */
#include <stdio.h>

#include "common/text.h"
#include "control/placement/reckoning.h"

static const char *reason_for(struct reckoning *reckoning, const struct ranking *best)
{
    const struct wish *kind =
        reckoning_kind_wish(reckoning, &reckoning->kind_requires, best->candidate->member);

    if (reckoning->request.node_id)
        return "operator";
    if (reckoning->request.moving)
        return "migration";
    if (best->preferences_met > 0 || best->score.proximity > 0)
        return "affinity_match";
    if (reckoning->require.matcher.predicate.conjuncts || kind->matcher.predicate.conjuncts)
        return "capability_match";
    return "load_balance";
}

static void describe(const struct reckoning *reckoning, const struct ranking *best,
                     struct placement *placement)
{
    const struct candidate *candidate = best->candidate;
    char preferences[48] = "";

    if (reckoning->request.node_id) {
        TEXT_COPY(placement->detail, "the node was asked for by name");
        return;
    }
    if (best->preferences)
        snprintf(preferences, sizeof(preferences), ", met %u of %u preferences",
                 best->preferences_met, best->preferences);
    snprintf(placement->detail, sizeof(placement->detail),
             "best of %zu eligible node%s: scored %.0f, had %u other daemon%s%s%s%s",
             reckoning->count, reckoning->count == 1 ? "" : "s", 100 * best->score.total,
             candidate->daemons, candidate->daemons == 1 ? "" : "s", preferences,
             best->score.proximity > 0 ? ", near its edges" : "",
             candidate->member->health == HEALTH_DEGRADED ? ", though degraded" : "");
}

static void choose(struct reckoning *reckoning, struct placement *placement)
{
    struct ranking best;
    struct ranking ranking;

    score_candidate(reckoning, &reckoning->candidates[0], &best);
    for (size_t i = 1; i < reckoning->count; i++) {
        score_candidate(reckoning, &reckoning->candidates[i], &ranking);
        if (ranking_compare(&ranking, &best) < 0)
            best = ranking;
    }
    placement->node_id = best.candidate->member->node_id;
    placement->worker = score_choose_worker(reckoning, best.candidate->member);
    placement->reason = reason_for(reckoning, &best);
    describe(reckoning, &best, placement);
}

int fleet_place(struct fleet *fleet, const struct placement_request *request,
                struct placement *placement, struct error *error)
{
    const struct member *named = request->node_id ? map_get(&fleet->by_id, request->node_id) : NULL;
    struct reckoning *reckoning = NULL;
    int status = 0;

    if (request->node_id && !(named && named->name[0]))
        return FAIL(error, -ENOENT, "there is no node %s", text_from_id(request->node_id).text);
    if (reckoning_open(fleet, request, &reckoning, error) < 0)
        return error->code;
    reckoning_gather(reckoning, named);
    if (reckoning->count > 0)
        choose(reckoning, placement);
    else if (!named || (status = veto_describe(reckoning, named, error)) == 0)
        status = diagnose(reckoning, error);
    reckoning_close(reckoning);
    return status;
}
