/* Scores the nodes that nothing rules out, ranks them, and picks a worker. */
#include "control/placement/reckoning.h"

/* Idle workers report a little work too, which must not upset an even spread. */
#define BUSY_IGNORED 20
/* The excess of daemons that costs half of what any excess can. */
#define CROWD_HALF 3.0
/* With the default weights, one sibling then costs more than any number of other daemons. */
#define SIBLING_COST 4.0
/* Daemons that only share a kind keep apart mildly, or that would outweigh fit and busy workers. */
#define KIND_SPREAD_SHARE 0.2
/* Round trips under this count as equal. Each further band is four times as wide. */
#define RTT_FLOOR (4 * MILLISECOND)

/* `excess` is in daemons, beyond the share of the emptiest alternative. */
static double load_score(double excess, unsigned busy_percent)
{
    double busy = (MAX(busy_percent, BUSY_IGNORED) - BUSY_IGNORED) * (1.0 / (100 - BUSY_IGNORED));

    return 1 - (excess / (excess + CROWD_HALF) + busy) / 2;
}

/* Each part that `and` joins counts by itself, so meeting some is better than meeting none. */
static void count_preferences(struct wish *wish, uint32_t slot, struct ranking *ranking)
{
    for (const struct term *term = wish->matcher.predicate.conjuncts; term; term = term->next) {
        ranking->preferences++;
        ranking->preferences_met += matcher_holds(&wish->matcher, term, slot);
    }
}

static double anti_affinity(const struct reckoning *reckoning, uint32_t siblings)
{
    double cost = 1 - 1 / (1 + SIBLING_COST * siblings);

    return 1 - (reckoning->group_is_kind ? KIND_SPREAD_SHARE * cost : cost);
}

static double resource_fit(struct reckoning *reckoning, const struct member *member,
                           const struct wish *kind_prefers)
{
    if (!member->scarce)
        return 1;
    unsigned asked = reckoning->require.scarce | reckoning->prefer.scarce |
                     reckoning_kind_wish(reckoning, &reckoning->kind_requires, member)->scarce |
                     (kind_prefers ? kind_prefers->scarce : 0);
    return member->scarce & ~asked ? 0 : 1;
}

void score_open(struct reckoning *reckoning)
{
    const struct placement_options *weight = reckoning->fleet->options;
    uint64_t filter = reckoning->filter ? weight->filter : 0;
    uint64_t sum = weight->capability + weight->load + weight->anti_affinity +
                   weight->resource_fit + weight->proximity + filter;
    double unit = 1 / (double)MAX(sum, 1);

    reckoning->weights = (struct score){
        .capability = unit * (double)weight->capability,
        .load = unit * (double)weight->load,
        .anti_affinity = unit * (double)weight->anti_affinity,
        .resource_fit = unit * (double)weight->resource_fit,
        .proximity = unit * (double)weight->proximity,
        .filter = unit * (double)filter,
    };
}

static double weigh(const struct score *weight, const struct score *score)
{
    return score->capability * weight->capability + score->load * weight->load +
           score->anti_affinity * weight->anti_affinity +
           score->resource_fit * weight->resource_fit + score->proximity * weight->proximity +
           score->filter * weight->filter;
}

void score_candidate(struct reckoning *reckoning, const struct candidate *candidate,
                     struct ranking *ranking)
{
    const struct member *member = candidate->member;
    const struct baseline *baseline = &reckoning->baselines[member->health];
    struct wish *kind_prefers =
        reckoning->kind_prefers.column.count
            ? reckoning_kind_wish(reckoning, &reckoning->kind_prefers, member)
            : NULL;
    int64_t ahead =
        (int64_t)(candidate->daemons * baseline->workers - baseline->daemons * member->workers);
    uint32_t siblings = candidate->siblings - baseline->siblings;
    struct score *score = &ranking->score;

    ranking->candidate = candidate;
    ranking->preferences = ranking->preferences_met = ranking->rtt_band = 0;
    count_preferences(&reckoning->prefer, member->slot, ranking);
    if (kind_prefers)
        count_preferences(kind_prefers, member->slot, ranking);

    score->capability =
        ranking->preferences ? (double)ranking->preferences_met / ranking->preferences : 1;
    score->load = load_score((double)ahead / (int)baseline->workers, member->busy);
    score->anti_affinity = siblings ? anti_affinity(reckoning, siblings) : 1;
    score->resource_fit = resource_fit(reckoning, member, kind_prefers);
    score->proximity = reckoning->request.near_count ? proximity_of(reckoning, member) : 0;
    score->filter = candidate->verdict * (1.0 / MESH_SCORE_MAX);
    score->total = weigh(&reckoning->weights, score);
    if (UNLIKELY(member->held_back))
        score->total *= 1 - member->held_back / 100.0;
    if (reckoning->fleet->options->proximity)
        for (uint64_t rtt = member->rtt; rtt >= RTT_FLOOR; rtt /= 4)
            ranking->rtt_band++;
}

/* The round trip only breaks ties, so no noise in it can outweigh a single daemon. */
int ranking_compare(const void *first, const void *second)
{
    const struct ranking *a = first;
    const struct ranking *b = second;
    const struct member *one = a->candidate->member;
    const struct member *other = b->candidate->member;

    if (one->health != other->health)
        return one->health < other->health ? -1 : 1;
    if (a->score.total != b->score.total)
        return a->score.total > b->score.total ? -1 : 1;
    if (a->rtt_band != b->rtt_band)
        return a->rtt_band < b->rtt_band ? -1 : 1;
    return strcmp(one->name, other->name)
               ?: (one->node_id > other->node_id) - (one->node_id < other->node_id);
}

static uint32_t others_on(const struct placement_request *request, const struct member *member,
                          unsigned worker)
{
    uint32_t count = member->worker_daemons[worker];

    return count -
           (count && member->node_id == request->home_node && worker == request->home_worker);
}

unsigned score_choose_worker(const struct reckoning *reckoning, const struct member *member)
{
    const struct placement_request *request = &reckoning->request;
    uint32_t fewest = UINT32_MAX;
    double best_score = -1;
    unsigned best = 0;

    if (request->worker != WORKER_ANY)
        return (unsigned)request->worker;
    for (unsigned i = 0; i < member->workers; i++)
        fewest = MIN(fewest, others_on(request, member, i));
    for (unsigned i = 0; i < member->workers; i++) {
        double score = load_score(others_on(request, member, i) - fewest, member->worker_busy[i]);
        if (score > best_score) {
            best_score = score;
            best = i;
        }
    }
    return best;
}
