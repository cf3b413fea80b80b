/* What a chain needs of this node: as one of its holders, and as the leader. */
#include "control/meshos/state.h"

static bool counts(const struct state *state, uint64_t node_id)
{
    const struct node_state *node = state_node(state, node_id);

    return node_is_alive(node) && !maintenance_is_away(node->maintenance);
}

unsigned state_count_holders(const struct state *state, const struct node_set *set)
{
    unsigned count = 0;

    for (unsigned i = 0; i < set->count; i++)
        count += counts(state, set->ids[i]);
    return count;
}

static unsigned count_pullers(const struct state *state, const struct chain_facts *facts)
{
    unsigned count = 0;

    for (unsigned i = 0; i < facts->pullers.count; i++)
        count += counts(state, facts->pullers.ids[i]) &&
                 !node_set_has(&facts->holders, facts->pullers.ids[i]);
    return count;
}

/* The lowest id among the best in health, or 0. */
static uint64_t choose_source(const struct state *state, const struct chain_facts *facts)
{
    const struct node_state *best = NULL;

    for (unsigned i = 0; i < facts->holders.count; i++) {
        const struct node_state *node = state_node(state, facts->holders.ids[i]);
        if (node_is_alive(node) && node->id != state->self &&
            (!best ||
             (node->health != best->health ? node->health < best->health : node->id < best->id)))
            best = node;
    }
    return best ? best->id : 0;
}

bool chain_plan_local(const struct state *state, const struct chain_state *chain,
                      struct action *action)
{
    const struct chain_facts *facts = &chain->facts;

    /* An evicted copy stays on the disk until its successor has one. */
    if (chain->must_drop || (node_set_has(&facts->droppers, state->self) &&
                             !count_pullers(state, facts) && choose_source(state, facts))) {
        *action = (struct action){
            .type = ACTION_DROP_REPLICA, .subject = chain->id, .by_operator = chain->must_drop};
        return true;
    }
    if (!chain->is_missing &&
        (!node_set_has(&facts->pullers, state->self) || node_set_has(&facts->holders, state->self)))
        return false;
    *action = (struct action){
        .type = ACTION_PULL_REPLICA, .subject = chain->id, .node = choose_source(state, facts)};
    return true;
}

/* One that was passed over is asked again if no copy counts, or a drain would never end. */
static bool has_candidate(const struct state *state, const struct chain_facts *facts, unsigned held)
{
    MAP_FOREACH(struct node_state, node, &state->nodes)
        if (node_takes_copies(node) && !node_set_has(&facts->holders, node->id) &&
            !node_set_has(&facts->pullers, node->id) &&
            (held == 0 || !node_set_has(&facts->refusers, node->id)))
            return true;
    return false;
}

/* With every holder gone there is nothing to copy, unless it is blobs that nobody has all of. */
static bool has_source(const struct state *state, const struct chain_facts *facts)
{
    for (unsigned i = 0; i < facts->holders.count; i++)
        if (node_is_alive(state_node(state, facts->holders.ids[i])))
            return true;
    return facts->holders.count == 0;
}

/*
 * One whose copy does not count. Else, if `any`: one that a rebalance has found a successor for,
 * the worst scored, or the lowest id.
 */
static uint64_t choose_victim(const struct state *state, const struct chain_state *chain, bool any)
{
    const struct chain_facts *facts = &chain->facts;
    uint64_t replaced = 0;
    uint64_t lowest = 0;

    for (unsigned i = 0; i < facts->holders.count; i++) {
        uint64_t id = facts->holders.ids[i];
        if (!counts(state, id) && (id != facts->owner || !node_is_alive(state_node(state, id))))
            return id;
        if (id != facts->owner && (!lowest || id < lowest))
            lowest = id;
        if (id != facts->owner && node_set_has(&facts->refusers, id))
            replaced = id;
    }
    return !any ? 0 : replaced ?: chain->is_scored ? chain->scores.worst : lowest;
}

static bool is_worth_rebalancing(const struct state *state, const struct chain_state *chain)
{
    const struct chain_scores *scores = &chain->scores;

    return chain->is_scored && scores->alternative && state->now >= chain->rebalanced_until &&
           100 * scores->worst_score < (double)state->options->score_floor &&
           100 * (scores->alternative_score - scores->worst_score) >
               (double)state->options->score_gap;
}

bool chain_plan_leading(const struct state *state, const struct chain_state *chain,
                        struct action *action)
{
    const struct chain_facts *facts = &chain->facts;
    unsigned held = state_count_holders(state, &facts->holders);
    unsigned coming = count_pullers(state, facts);

    *action = (struct action){.type = ACTION_REQUEST_PLACEMENT, .subject = chain->id};
    if (held < facts->copies)
        return held + coming < facts->copies && has_source(state, facts) &&
               has_candidate(state, facts, held);
    action->type = ACTION_REQUEST_EVICTION;
    if (facts->holders.count > facts->copies)
        action->node = choose_victim(state, chain, held > facts->copies);
    if (!action->node && !coming && is_worth_rebalancing(state, chain)) {
        action->node = chain->scores.worst;
        action->successor = chain->scores.alternative;
    }
    return action->node != 0;
}
