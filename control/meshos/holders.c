/* Which nodes should hold a chain: those where its daemon would best start again. */
#include <xxhash.h>

#include "control/cluster/heartbeat.h"
#include "control/cluster/seating.h"
#include "control/meshos/chains.h"

#define SLOW_SHARE 0.5 /* of its score, that a node which is degraded or avoided keeps */
/* Within a band chains spread by hash, or all would go to whichever node is just ahead. */
#define SCORE_BANDS 5

static bool is_slow(const struct control *control, uint64_t node_id)
{
    return meshos_avoids(control, node_id) || heartbeat_health(control, node_id) != HEALTH_HEALTHY;
}

/* By node id. A node that could not run the daemon has none, though it can hold its files. */
static struct node_scores score_nodes(struct control *control, const struct daemon_record *daemon)
{
    struct seating seating;

    if (!daemon)
        return (struct node_scores){0};
    seating_init(&seating, control, daemon);
    seating.request.excluded_count = 0;
    return fleet_score(control->directory.fleet, &seating.request);
}

static double score_of(const struct control *control, const struct daemon_record *daemon,
                       const struct node_scores *scores, uint64_t node_id)
{
    const double *score = map_get(&scores->by_node, node_id);

    return (!daemon ? 1 : score ? *score : 0) * (is_slow(control, node_id) ? SLOW_SHARE : 1);
}

static uint64_t choose(struct control *control, uint64_t chain_id,
                       const struct daemon_record *daemon, const struct node_scores *scores,
                       const struct node_set *excluded, double *best_score)
{
    uint64_t best = 0;
    uint64_t best_rank = 0;

    MAP_FOREACH(struct node_state, node, &meshos_state(control)->nodes) {
        if (!node_takes_copies(node) || node_set_has(excluded, node->id) ||
            heartbeat_health(control, node->id) == HEALTH_UNREACHABLE)
            continue;
        double score = score_of(control, daemon, scores, node->id);
        uint64_t band = (uint64_t)(score * SCORE_BANDS) + (is_slow(control, node->id) ? 1 : 8);
        uint64_t rank =
            band << 56 | XXH3_64bits_withSeed(&node->id, sizeof(node->id), chain_id) >> 8;
        if (rank > best_rank) {
            best_rank = rank;
            best = node->id;
            *best_score = score;
        }
    }
    return best;
}

uint64_t holder_choose(struct control *control, uint64_t chain_id,
                       const struct daemon_record *daemon, const struct node_set *excluded)
{
    struct node_scores scores = score_nodes(control, daemon);
    double score;
    uint64_t best = choose(control, chain_id, daemon, &scores, excluded, &score);

    node_scores_free(&scores);
    return best;
}

struct chain_scores holders_score(struct control *control, const struct chain_state *chain)
{
    const struct daemon_record *daemon = directory_daemon(&control->directory, chain->id);
    struct node_scores scores = score_nodes(control, daemon);
    struct node_set excluded = chain->facts.holders;
    struct chain_scores result = {0};

    for (unsigned i = 0; i < chain->facts.holders.count; i++) {
        const struct node_state *node = state_node(meshos_state(control), excluded.ids[i]);
        /* One that is away or cordoned has no score, and that is no verdict on its copy. */
        if (!node || !node_takes_copies(node) || node->id == chain->facts.owner)
            continue;
        double score = score_of(control, daemon, &scores, node->id);
        if (!result.worst || score < result.worst_score)
            result = (struct chain_scores){.worst = node->id, .worst_score = score};
    }
    for (unsigned i = 0; i < chain->facts.refusers.count; i++)
        node_set_add(&excluded, chain->facts.refusers.ids[i]);
    result.alternative =
        choose(control, chain->id, daemon, &scores, &excluded, &result.alternative_score);
    node_scores_free(&scores);
    return result;
}

static uint64_t first_fit(const struct control *control, const struct node_set *wanted,
                          const struct node_set *excluded)
{
    for (unsigned i = 0; i < wanted->count; i++) {
        const struct node_state *node = state_node(meshos_state(control), wanted->ids[i]);
        if (node && node->is_up && !maintenance_is_away(node->maintenance) &&
            heartbeat_health(control, node->id) == HEALTH_HEALTHY &&
            !node_set_has(excluded, node->id))
            return node->id;
    }
    return 0;
}

uint64_t holder_for_checkpoint(struct control *control, const struct daemon_record *daemon,
                               const json_t *taken, const json_t *refusers)
{
    struct node_set excluded = node_set_from_json(taken);
    struct node_set refused = node_set_from_json(refusers);
    struct stored_chain chain;

    if (excluded.count >= (daemon->copies ?: COPIES_USUAL) ||
        excluded.count + refused.count >= NODE_SET_MAX)
        return 0;
    for (unsigned i = 0; i < refused.count; i++)
        node_set_add(&excluded, refused.ids[i]);
    stored_chain_load(control, daemon->name, &chain);
    struct node_set before = node_set_from_json(json_object_get(chain.checkpoint, "holders"));
    uint64_t next = first_fit(control, &chain.facts.holders, &excluded)
                        ?: first_fit(control, &chain.facts.pullers, &excluded)
                               ?: first_fit(control, &before, &excluded);
    /* Those that the leader passes over come last, since a copy there is better than none. */
    struct node_set shunned = excluded;
    for (unsigned i = 0; i < chain.facts.refusers.count; i++)
        node_set_add(&shunned, chain.facts.refusers.ids[i]);
    stored_chain_free(&chain);
    next = next ?: holder_choose(control, daemon->origin, daemon, &shunned)
                       ?: holder_choose(control, daemon->origin, daemon, &excluded);
    /* A checkpoint waits for its copies, so it is not sent to a node that seems to hang. */
    return next && heartbeat_health(control, next) == HEALTH_HEALTHY ? next : 0;
}
