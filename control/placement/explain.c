/* Shows a placement's reckoning for every node. */
#include "common/heap.h"
#include "control/placement/reckoning.h"

/* Scores are shown from 0 to 100, to one decimal. */
static double shown(double score)
{
    return (int)(1000 * score + 0.5) / 10.0;
}

static json_t *scored_row(const struct reckoning *reckoning, const struct ranking *ranking)
{
    const struct member *member = ranking->candidate->member;
    const struct score *score = &ranking->score;

    return json_pack(
        "{sssfsisfsfsfsfsfsosIsb}", "node", member->name, "score", shown(score->total), "worker",
        (int)score_choose_worker(reckoning, member), "capability", shown(score->capability), "load",
        shown(score->load), "anti_affinity", shown(score->anti_affinity), "resource_fit",
        shown(score->resource_fit), "proximity", shown(score->proximity), "filter",
        reckoning->filter ? json_real(shown(score->filter)) : json_null(), "daemons",
        (json_int_t)ranking->candidate->daemons, "degraded", member->health == HEALTH_DEGRADED);
}

static void add_scored(struct reckoning *reckoning, json_t *rows, size_t limit)
{
    struct ranking *rankings = heap_zeroed((reckoning->count + 1) * sizeof(*rankings));

    for (size_t i = 0; i < reckoning->count; i++)
        score_candidate(reckoning, &reckoning->candidates[i], &rankings[i]);
    qsort(rankings, reckoning->count, sizeof(*rankings), ranking_compare);
    for (size_t i = 0; i < MIN(reckoning->count, limit); i++)
        json_array_append_new(rows, scored_row(reckoning, &rankings[i]));
    free(rankings);
}

static int by_name(const void *a, const void *b)
{
    return strcmp((*(const struct member *const *)a)->name,
                  (*(const struct member *const *)b)->name);
}

/* With no reckoning, the request itself is wrong, and `error` rules out every node. */
static void add_ruled_out(const struct fleet *fleet, struct reckoning *reckoning,
                          struct error *error, json_t *rows, size_t limit)
{
    const struct member **members = heap_zeroed((fleet->slot_count + 1) * sizeof(struct member *));
    size_t count = 0;

    for (uint32_t slot = 0; slot < fleet->slot_count; slot++)
        if (fleet->slots[slot] && fleet->slots[slot]->name[0])
            members[count++] = fleet->slots[slot];
    qsort(members, count, sizeof(struct member *), by_name);
    for (size_t i = 0; i < count && json_array_size(rows) < limit; i++)
        if (!reckoning || veto_describe(reckoning, members[i], error) < 0)
            json_array_append_new(
                rows, json_pack("{ssss}", "node", members[i]->name, "ruled_out", error->text));
    free(members);
}

json_t *fleet_explain(struct fleet *fleet, const struct placement_request *request, size_t limit)
{
    struct reckoning *reckoning = NULL;
    json_t *rows = json_array();
    struct error error;

    if (reckoning_open(fleet, request, &reckoning, &error) < 0) {
        add_ruled_out(fleet, NULL, &error, rows, limit);
        return rows;
    }
    reckoning_gather(reckoning, NULL);
    add_scored(reckoning, rows, limit);
    add_ruled_out(fleet, reckoning, &error, rows, limit);
    reckoning_close(reckoning);
    return rows;
}

struct node_scores fleet_score(struct fleet *fleet, const struct placement_request *request)
{
    struct node_scores scores = {0};
    struct reckoning *reckoning = NULL;
    struct ranking ranking;
    struct error error;

    if (reckoning_open(fleet, request, &reckoning, &error) < 0)
        return scores;
    reckoning_gather(reckoning, NULL);
    scores.values = heap_zeroed((reckoning->count + 1) * sizeof(*scores.values));
    for (size_t i = 0; i < reckoning->count; i++) {
        score_candidate(reckoning, &reckoning->candidates[i], &ranking);
        scores.values[i] = ranking.score.total;
        map_put(&scores.by_node, reckoning->candidates[i].member->node_id, &scores.values[i]);
    }
    reckoning_close(reckoning);
    return scores;
}

void node_scores_free(struct node_scores *scores)
{
    map_free(&scores->by_node);
    free(scores->values);
}
