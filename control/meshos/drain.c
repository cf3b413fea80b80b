/* How far this node has come in its maintenance. */
#include "control/meshos/state.h"

/* Of all that are in the way, the one that tells most is named, and of those the lowest id. */
struct search {
    struct obstacles *obstacles;
    uint64_t id;
    const struct task *task;
    const char *what;
    const char *name;
};

static void note(struct search *search, uint64_t id, const struct task *task, const char *what,
                 const char *name)
{
    bool has_failed = task->failure != NULL;
    bool known_has_failed = search->task && search->task->failure;

    search->obstacles->count++;
    search->obstacles->given_up += task->was_given_up;
    if (!search->task || (has_failed != known_has_failed ? has_failed : id < search->id))
        *search = (struct search){search->obstacles, id, task, what, name};
}

/* A copy that no other node could take stays, if it is not the only one. */
static bool chain_must_leave(const struct state *state, const struct chain_facts *facts)
{
    unsigned others = state_count_holders(state, &facts->holders);
    unsigned possible = others;

    if (!node_set_has(&facts->holders, state->self))
        return false;
    MAP_FOREACH(struct node_state, node, &state->nodes)
        possible += node_takes_copies(node) && !node_set_has(&facts->holders, node->id) &&
                    !node_set_has(&facts->refusers, node->id);
    return others == 0 || others >= facts->copies || others < possible;
}

void state_find_obstacles(const struct state *state, struct obstacles *obstacles)
{
    static const char *const whats[] = {[PART_OWNER] = "the daemon",
                                        [PART_STANDBY] = "a standby of",
                                        [PART_TARGET] = "the incoming move of"};
    struct search search = {.obstacles = obstacles};

    *obstacles = (struct obstacles){0};
    MAP_FOREACH(struct daemon_state, daemon, &state->daemons)
        if (daemon->facts.part != PART_NONE && !daemon->may_stay)
            note(&search, daemon->id, &daemon->task, whats[daemon->facts.part], daemon->name);
    MAP_FOREACH(struct chain_state, chain, &state->chains)
        if (chain_must_leave(state, &chain->facts) && chain->facts.owner != state->self)
            note(&search, chain->id, &chain->leading, "a copy of the history of", chain->name);
    MAP_FOREACH(struct blob_state, blob, &state->blobs)
        if (state_count_holders(state, &blob->holders) == 0)
            note(&search, blob->id, &blob->task, "the only copy of the blob", blob->digest);
    if (search.task)
        error_format(&obstacles->example, -EBUSY, "%s '%s'%s is still here%s%s", search.what,
                     search.name, obstacles->count > 1 ? ", among others," : "",
                     search.task->failure ? ": " : "", search.task->failure ?: "");
}

static bool are_all_well(const struct state *state)
{
    MAP_FOREACH(struct daemon_state, daemon, &state->daemons)
        if (daemon->facts.part == PART_OWNER &&
            (daemon->facts.lifecycle != LIFECYCLE_RUNNING || daemon->vitals.health != MESH_HEALTHY))
            return false;
    return true;
}

enum maintenance state_next_maintenance(const struct state *state)
{
    const struct node_state *own = state_node(state, state->self);
    struct obstacles obstacles;

    switch (own->maintenance) {
    case MAINTENANCE_ENTERING:
        state_find_obstacles(state, &obstacles);
        if (obstacles.count == 0)
            return MAINTENANCE_IN;
        /* With every move given up, the rest of the time would only keep the operator waiting. */
        return state->now >= own->deadline ||
                       (own->deadline != NEVER && obstacles.given_up == obstacles.count)
                   ? MAINTENANCE_DRAIN_FAILED
                   : MAINTENANCE_ENTERING;
    case MAINTENANCE_EXITING:
        return are_all_well(state) ? MAINTENANCE_RECOVERY : MAINTENANCE_EXITING;
    case MAINTENANCE_RECOVERY:
        return state->now - own->since >= state->options->recovery_ms * MILLISECOND
                   ? MAINTENANCE_ACTIVE
                   : MAINTENANCE_RECOVERY;
    default:
        return own->maintenance;
    }
}
