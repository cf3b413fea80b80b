/* The difference between the actual and the desired state, as actions. */
#include "control/meshos/state.h"

#define SLOTS_AHEAD 16

const char *action_name(enum action_type type)
{
    static const char *const names[ACTION_TYPES] = {
        "start_daemon",      "stop_daemon",
        "pull_replica",      "drop_replica",
        "request_placement", "request_eviction",
        "migrate_blob",      "mark_avoid",
        "apply_backoff",     "commit_maintenance_transition",
    };

    return names[type];
}

static bool is_free(const struct state *state, const struct task *task)
{
    return !task->action && state->now >= task->rests_until;
}

static bool is_backing_off(const struct state *state, const struct daemon_state *daemon)
{
    return daemon->backoff && state->now < daemon->backoff->until;
}

static bool plan_daemon(const struct state *state, const struct daemon_state *daemon, bool drains,
                        struct action *action)
{
    const struct daemon_facts *facts = &daemon->facts;

    *action = (struct action){
        .type = ACTION_STOP_DAEMON, .subject = daemon->id, .daemon = {facts->epoch, STOP_BY_DRAIN}};
    if (facts->part != PART_OWNER)
        return facts->part == PART_STANDBY && drains && !daemon->may_stay;
    if (facts->lifecycle == LIFECYCLE_MOVING || facts->lifecycle == LIFECYCLE_CRASHED)
        return false;
    if (facts->must_stop) {
        action->daemon.manner = STOP_FOR_GOOD;
        action->until = daemon->stop_by;
    } else if (drains && (facts->lifecycle == LIFECYCLE_RUNNING || is_backing_off(state, daemon) ||
                          daemon->task.was_given_up)) {
        action->daemon.manner = STOP_BY_DRAIN;
    } else if (facts->lifecycle == LIFECYCLE_STOPPED) {
        action->type = ACTION_START_DAEMON;
    } else if (daemon->must_restart) {
        action->daemon.manner = STOP_TO_RESTART;
        action->until = state->now + state->options->stop_grace_ms * MILLISECOND;
    } else {
        action->daemon.manner = STOP_BY_POLICY;
        action->node = state->wish.node;
        return state->wish.daemon == daemon->id;
    }
    return true;
}

static void reconcile_daemon(const struct state *state, const struct daemon_state *daemon,
                             bool drains, struct buffer *actions)
{
    struct action action;

    if (daemon->facts.part == PART_NONE || !is_free(state, &daemon->task) ||
        !plan_daemon(state, daemon, drains, &action))
        return;
    if (action.type == ACTION_START_DAEMON && is_backing_off(state, daemon)) {
        if (daemon->backoff_applied == daemon->backoff->until)
            return;
        action.type = ACTION_APPLY_BACKOFF;
        action.until = daemon->backoff->until;
    }
    buffer_append(actions, &action, sizeof(action));
}

static void reconcile_chain(const struct state *state, const struct chain_state *chain,
                            struct buffer *actions)
{
    struct action action;

    if (is_free(state, &chain->local) && chain_plan_local(state, chain, &action))
        buffer_append(actions, &action, sizeof(action));
    if (state->leads && is_free(state, &chain->leading) &&
        chain_plan_leading(state, chain, &action))
        buffer_append(actions, &action, sizeof(action));
}

static bool must_be_avoided(const struct state *state, const struct node_state *node)
{
    return node->id != state->self && node->health != HEALTH_UNREACHABLE && !node->avoided_until &&
           node->rtt > state->options->slow_rtt_ms * MILLISECOND;
}

static bool blob_must_move(const struct state *state, const struct blob_state *blob)
{
    return state_is_draining(state) && state_count_holders(state, &blob->holders) == 0;
}

/* A walk would spend most of its time waiting for memory, so this fetches a later item's start. */
static const void *item_at(const struct map *map, uint32_t slot, size_t bytes_read)
{
    const char *later = map->slots[(slot + SLOTS_AHEAD) & (map->capacity - 1)].value;

    for (size_t offset = 0; later && offset < bytes_read + 63; offset += 64)
        __builtin_prefetch(later + offset);
    return map->slots[slot].value;
}

static void reconcile_all(const struct state *state, bool drains, struct buffer *actions)
{
    struct action avoid = {.type = ACTION_MARK_AVOID,
                           .until = state->now + state->options->avoid_ms * MILLISECOND};
    struct action migrate = {.type = ACTION_MIGRATE_BLOB};

    for (uint32_t i = 0; i < state->daemons.capacity; i++) {
        const struct daemon_state *daemon =
            item_at(&state->daemons, i, offsetof(struct daemon_state, vitals));
        if (daemon)
            reconcile_daemon(state, daemon, drains, actions);
    }
    for (uint32_t i = 0; i < state->chains.capacity; i++) {
        const struct chain_state *chain =
            item_at(&state->chains, i, offsetof(struct chain_state, facts.droppers.ids));
        if (chain)
            reconcile_chain(state, chain, actions);
    }
    MAP_FOREACH(struct node_state, node, &state->nodes) {
        avoid.subject = node->id;
        if (is_free(state, &node->avoiding) && must_be_avoided(state, node))
            buffer_append(actions, &avoid, sizeof(avoid));
    }
    MAP_FOREACH(struct blob_state, blob, &state->blobs) {
        migrate.subject = blob->id;
        if (is_free(state, &blob->task) && blob_must_move(state, blob))
            buffer_append(actions, &migrate, sizeof(migrate));
    }
}

static void reconcile_dirty(const struct state *state, bool drains, struct buffer *actions)
{
    for (size_t i = 0; i < state->dirty_daemons.length / sizeof(uint64_t); i++) {
        const struct daemon_state *daemon =
            map_get(&state->daemons, ((const uint64_t *)state->dirty_daemons.data)[i]);
        if (daemon)
            reconcile_daemon(state, daemon, drains, actions);
    }
    for (size_t i = 0; i < state->dirty_chains.length / sizeof(uint64_t); i++) {
        const struct chain_state *chain =
            map_get(&state->chains, ((const uint64_t *)state->dirty_chains.data)[i]);
        if (chain)
            reconcile_chain(state, chain, actions);
    }
}

static bool plan_transition(const struct state *state, struct action *action)
{
    const struct node_state *own = state_node(state, state->self);

    if (!own)
        return false;
    *action =
        (struct action){.type = ACTION_COMMIT_MAINTENANCE,
                        .subject = own->id,
                        .transition = {own->maintenance_order, state_next_maintenance(state)}};
    return action->transition.target != own->maintenance;
}

static int compare_actions(const void *first, const void *second)
{
    const struct action *a = first;
    const struct action *b = second;

    if (a->type != b->type)
        return a->type < b->type ? -1 : 1;
    return (a->subject > b->subject) - (a->subject < b->subject);
}

void state_reconcile(const struct state *state, struct buffer *actions)
{
    struct action action = {.type = ACTION_REQUEST_PLACEMENT, .subject = SUBJECT_LOST_DAEMONS};
    size_t kept = 0;

    if (state->leads && state->wants_seats && is_free(state, &state->seating))
        buffer_append(actions, &action, sizeof(action));
    (state->is_all_dirty ? reconcile_all : reconcile_dirty)(state, state_is_draining(state),
                                                            actions);
    if (is_free(state, &state->transition) && plan_transition(state, &action))
        buffer_append(actions, &action, sizeof(action));

    struct action *items = (struct action *)actions->data;
    size_t count = actions->length / sizeof(*items);
    if (count > 1)
        qsort(items, count, sizeof(*items), compare_actions);
    /* What has gone and come again is on a dirty list twice. */
    for (size_t i = 0; i < count; i++)
        if (kept == 0 || compare_actions(&items[kept - 1], &items[i]) != 0)
            items[kept++] = items[i];
    actions->length = kept * sizeof(*items);
}

bool state_still_wants(const struct state *state, const struct action *action)
{
    const struct daemon_state *daemon = map_get(&state->daemons, action->subject);
    const struct chain_state *chain = map_get(&state->chains, action->subject);
    const struct blob_state *blob = map_get(&state->blobs, action->subject);
    const struct node_state *node = state_node(state, action->subject);
    struct action now;

    switch (action->type) {
    case ACTION_START_DAEMON:
    case ACTION_STOP_DAEMON:
        return daemon && daemon->task.action == action->id &&
               plan_daemon(state, daemon, state_is_draining(state), &now) &&
               now.type == action->type && now.daemon.manner == action->daemon.manner;
    case ACTION_PULL_REPLICA:
    case ACTION_DROP_REPLICA:
        return chain && chain_plan_local(state, chain, &now) && now.type == action->type;
    case ACTION_REQUEST_PLACEMENT:
    case ACTION_REQUEST_EVICTION:
        return state->leads && (action->subject == SUBJECT_LOST_DAEMONS ||
                                (chain && chain_plan_leading(state, chain, &now) &&
                                 now.type == action->type && now.node == action->node));
    case ACTION_MIGRATE_BLOB:
        return blob && blob_must_move(state, blob);
    case ACTION_MARK_AVOID:
        return node && must_be_avoided(state, node);
    case ACTION_APPLY_BACKOFF:
        return daemon != NULL;
    default:
        return plan_transition(state, &now) && now.transition.order == action->transition.order &&
               now.transition.target == action->transition.target;
    }
}
