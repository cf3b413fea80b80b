#include "common/heap.h"
#include "common/text.h"
#include "control/meshos/state.h"

#define REST (5 * SECOND) /* after an action was given up, before the same is emitted again */

static void set_text(char **place, const char *text)
{
    free(*place);
    *place = text && text[0] ? heap_copy_text(text) : NULL;
}

static void reset_task(struct task *task)
{
    free(task->failure);
    *task = (struct task){0};
}

static void free_node(struct node_state *node)
{
    if (!node)
        return;
    reset_task(&node->avoiding);
    free(node->reason);
    free(node);
}

static void free_daemon(struct daemon_state *daemon)
{
    if (!daemon)
        return;
    reset_task(&daemon->task);
    free(daemon->backoff);
    free(daemon->reason);
    free(daemon);
}

static void free_chain(struct chain_state *chain)
{
    if (!chain)
        return;
    reset_task(&chain->local);
    reset_task(&chain->leading);
    free(chain);
}

static void free_blob(struct blob_state *blob)
{
    if (!blob)
        return;
    reset_task(&blob->task);
    free(blob->digest);
    free(blob);
}

void state_init(struct state *state, const struct meshos_options *options, uint64_t self)
{
    *state = (struct state){.options = options, .self = self};
}

void state_free(struct state *state)
{
    MAP_FOREACH(struct node_state, node, &state->nodes)
        free_node(node);
    MAP_FOREACH(struct daemon_state, daemon, &state->daemons)
        free_daemon(daemon);
    MAP_FOREACH(struct chain_state, chain, &state->chains)
        free_chain(chain);
    MAP_FOREACH(struct blob_state, blob, &state->blobs)
        free_blob(blob);
    map_free(&state->nodes);
    map_free(&state->daemons);
    map_free(&state->chains);
    map_free(&state->blobs);
    reset_task(&state->seating);
    reset_task(&state->transition);
    buffer_free(&state->dirty_daemons);
    buffer_free(&state->dirty_chains);
}

static struct daemon_state *touch_daemon(struct state *state, uint64_t id)
{
    struct daemon_state *daemon = map_get(&state->daemons, id);

    if (daemon && !daemon->is_dirty) {
        daemon->is_dirty = true;
        buffer_append(&state->dirty_daemons, &id, sizeof(id));
    }
    return daemon;
}

static struct chain_state *touch_chain(struct state *state, uint64_t id)
{
    struct chain_state *chain = map_get(&state->chains, id);

    if (chain && !chain->is_dirty) {
        chain->is_dirty = true;
        buffer_append(&state->dirty_chains, &id, sizeof(id));
    }
    return chain;
}

void state_mark_clean(struct state *state)
{
    for (size_t i = 0; i < state->dirty_daemons.length / sizeof(uint64_t); i++) {
        struct daemon_state *daemon =
            map_get(&state->daemons, ((uint64_t *)state->dirty_daemons.data)[i]);
        if (daemon)
            daemon->is_dirty = false;
    }
    for (size_t i = 0; i < state->dirty_chains.length / sizeof(uint64_t); i++) {
        struct chain_state *chain =
            map_get(&state->chains, ((uint64_t *)state->dirty_chains.data)[i]);
        if (chain)
            chain->is_dirty = false;
    }
    state->dirty_daemons.length = state->dirty_chains.length = 0;
    state->is_all_dirty = false;
}

static void on_tick(struct state *state)
{
    state->ticks++;
    state->is_all_dirty = true;
    MAP_FOREACH(struct node_state, node, &state->nodes)
        if (node->avoided_until <= state->now)
            node->avoided_until = 0;
}

static void on_node(struct state *state, const struct event *event)
{
    struct node_state *node = map_get(&state->nodes, event->subject);

    if (!node) {
        map_put(&state->nodes, event->subject, node = NEW(struct node_state));
        node->id = event->subject;
    }
    TEXT_COPY(node->name, event->name);
    state->is_all_dirty |= node->is_up != event->node.is_up;
    node->is_up = event->node.is_up;
    node->is_in_this_zone = event->node.is_in_this_zone;
}

static void enter(struct state *state, struct node_state *node, enum maintenance maintenance,
                  const char *reason)
{
    node->maintenance = maintenance;
    node->since = state->now;
    set_text(&node->reason, reason);
}

/* A new order tries again all that the last one had given up. */
static void forget_failures(struct state *state)
{
    MAP_FOREACH(struct daemon_state, daemon, &state->daemons) {
        daemon->may_stay = false;
        if (!daemon->task.action)
            reset_task(&daemon->task);
    }
    MAP_FOREACH(struct blob_state, blob, &state->blobs)
        if (!blob->task.action)
            reset_task(&blob->task);
    reset_task(&state->transition);
}

static void order_maintenance(struct state *state, struct node_state *node,
                              const struct event *event)
{
    if (event->admin.order <= node->maintenance_order)
        return;
    node->maintenance_order = event->admin.order;
    node->deadline = event->admin.allowed ? state->now + event->admin.allowed : NEVER;
    enter(state, node,
          event->admin.type == ADMIN_EXIT_MAINTENANCE ? MAINTENANCE_EXITING : MAINTENANCE_ENTERING,
          NULL);
    if (node->id == state->self)
        forget_failures(state);
}

static void invalidate_placement(struct state *state, uint64_t node_id)
{
    MAP_FOREACH(struct chain_state, chain, &state->chains) {
        if (!node_set_has(&chain->facts.holders, node_id))
            continue;
        chain->is_scored = false;
        chain->rebalanced_until = 0;
    }
}

static void on_admin(struct state *state, struct node_state *node, const struct event *event)
{
    enum admin_type type = event->admin.type;
    struct chain_state *chain = map_get(&state->chains, event->admin.chain);
    bool is_here = node->id == state->self;

    state->is_all_dirty = true;
    if (type <= ADMIN_DRAIN) {
        order_maintenance(state, node, event);
    } else if (type <= ADMIN_UNCORDON && event->admin.order > node->cordon_order) {
        node->cordon_order = event->admin.order;
        node->is_cordoned = type == ADMIN_CORDON;
    } else if (type == ADMIN_RESTART_DAEMONS && is_here) {
        MAP_FOREACH(struct daemon_state, daemon, &state->daemons)
            daemon->must_restart |=
                daemon->facts.part == PART_OWNER && daemon->facts.lifecycle == LIFECYCLE_RUNNING;
    } else if (type == ADMIN_CLEAR_AVOID_LIST && is_here) {
        MAP_FOREACH(struct node_state, peer, &state->nodes)
            peer->avoided_until = 0;
    } else if (type == ADMIN_DROP_REPLICAS && is_here && chain) {
        chain->must_drop = node_set_has(&chain->facts.holders, state->self);
    } else if (type == ADMIN_INVALIDATE_PLACEMENT) {
        invalidate_placement(state, node->id);
    }
}

static void on_node_event(struct state *state, const struct event *event)
{
    struct node_state *node = map_get(&state->nodes, event->subject);

    if (!node)
        return;
    if (event->type == EVENT_ADMIN) {
        on_admin(state, node, event);
    } else if (event->type == EVENT_PROBE) {
        state->is_all_dirty |= node->health != event->probe.health;
        node->health = event->probe.health;
        node->rtt = event->probe.rtt;
    } else if (event->transition.order == node->maintenance_order &&
               maintenance_leads_to(node->maintenance, event->transition.state)) {
        state->is_all_dirty = true;
        enter(state, node, event->transition.state, event->name);
    }
}

static void note_crash(struct state *state, struct daemon_state *daemon)
{
    daemon->backoff = daemon->backoff ?: NEW(struct backoff);
    backoff_note_crash(daemon->backoff, state->options, state->now);
}

static void on_daemon(struct state *state, const struct event *event)
{
    const struct daemon_facts *facts = &event->daemon;

    if (!map_get(&state->daemons, event->subject)) {
        struct daemon_state *fresh = NEW(struct daemon_state);
        fresh->id = event->subject;
        fresh->facts =
            *facts; /* crashes from before this node knew of it are not held against it */
        TEXT_COPY(fresh->name, event->name);
        map_put(&state->daemons, fresh->id, fresh);
    }
    struct daemon_state *daemon = touch_daemon(state, event->subject);
    for (uint64_t seen = daemon->facts.crashes;
         seen < facts->crashes && seen < daemon->facts.crashes + CRASH_LOOP_CRASHES_MAX; seen++)
        note_crash(state, daemon);
    if (facts->epoch != daemon->facts.epoch || facts->part != daemon->facts.part) {
        reset_task(&daemon->task);
        daemon->must_restart = daemon->may_stay = false;
        daemon->vitals = (struct vitals){MESH_HEALTHY, 0};
        set_text(&daemon->reason, NULL);
        if (state->wish.daemon == daemon->id)
            state->wish.daemon = 0;
    }
    if (facts->must_stop && !daemon->stop_by)
        daemon->task.rests_until = 0;
    daemon->stop_by =
        facts->must_stop ? MIN(daemon->stop_by ?: NEVER, state->now + facts->grace) : 0;
    daemon->facts = *facts;
}

static void on_daemon_event(struct state *state, const struct event *event)
{
    struct daemon_state *daemon = touch_daemon(state, event->subject);

    if (!daemon)
        return;
    if (event->type == EVENT_DAEMON_FAILED) {
        note_crash(state, daemon);
    } else if (event->type == EVENT_DAEMON_HEALTH) {
        daemon->vitals = event->vitals;
        set_text(&daemon->reason, event->name);
    } else {
        state->wish.daemon = daemon->id;
        state->wish.node = event->other;
    }
}

static void on_chain(struct state *state, const struct event *event)
{
    if (!map_get(&state->chains, event->subject)) {
        struct chain_state *fresh = NEW(struct chain_state);
        fresh->id = event->subject;
        TEXT_COPY(fresh->name, event->name);
        map_put(&state->chains, fresh->id, fresh);
    }
    struct chain_state *chain = touch_chain(state, event->subject);
    bool is_held = node_set_has(&event->chain.holders, state->self);
    chain->is_scored &= node_set_has(&event->chain.holders, chain->scores.worst) &&
                        event->chain.owner != chain->scores.worst &&
                        !node_set_has(&event->chain.holders, chain->scores.alternative);
    chain->is_missing &= is_held;
    chain->must_drop &= is_held;
    chain->facts = event->chain;
}

static void on_chain_event(struct state *state, const struct event *event)
{
    struct chain_state *chain = touch_chain(state, event->subject);

    if (chain && event->type == EVENT_CHAIN_SCORED) {
        chain->scores = event->scores;
        chain->is_scored = event->scores.worst != 0;
    } else if (chain) {
        chain->is_missing = node_set_has(&chain->facts.holders, state->self);
    }
}

static void on_blob(struct state *state, const struct event *event)
{
    struct blob_state *blob = map_get(&state->blobs, event->subject);

    if (!blob) {
        map_put(&state->blobs, event->subject, blob = NEW(struct blob_state));
        blob->id = event->subject;
        blob->digest = heap_copy_text(event->name);
    }
    blob->holders = event->holders;
}

/* NULL if its subject has gone, or if it has no task. */
static struct task *task_of(struct state *state, const struct action *action)
{
    struct daemon_state *daemon;
    struct chain_state *chain;
    struct blob_state *blob;
    struct node_state *node;

    switch (action->type) {
    case ACTION_START_DAEMON:
    case ACTION_STOP_DAEMON:
        return (daemon = touch_daemon(state, action->subject)) ? &daemon->task : NULL;
    case ACTION_PULL_REPLICA:
    case ACTION_DROP_REPLICA:
        return (chain = touch_chain(state, action->subject)) ? &chain->local : NULL;
    case ACTION_REQUEST_PLACEMENT:
    case ACTION_REQUEST_EVICTION:
        if (action->subject == SUBJECT_LOST_DAEMONS)
            return &state->seating;
        return (chain = touch_chain(state, action->subject)) ? &chain->leading : NULL;
    case ACTION_MIGRATE_BLOB:
        return (blob = map_get(&state->blobs, action->subject)) ? &blob->task : NULL;
    case ACTION_MARK_AVOID:
        return (node = map_get(&state->nodes, action->subject)) ? &node->avoiding : NULL;
    case ACTION_COMMIT_MAINTENANCE:
        return &state->transition;
    default:
        return NULL;
    }
}

static void on_emitted(struct state *state, const struct action *action)
{
    struct task *task = task_of(state, action);

    if (task)
        task->action = action->id;
    if (task == &state->seating)
        state->wants_seats = false;
    if (action->type == ACTION_APPLY_BACKOFF)
        touch_daemon(state, action->subject)->backoff_applied = action->until;
}

/* An order that is carried out once is used up by the action, however that ends. */
static void use_up_orders(struct state *state, const struct action *action, enum verdict verdict)
{
    struct daemon_state *daemon = map_get(&state->daemons, action->subject);
    struct chain_state *chain = map_get(&state->chains, action->subject);
    bool is_done = verdict == VERDICT_DONE;

    if (action->type == ACTION_STOP_DAEMON) {
        daemon->must_restart &= action->daemon.manner != STOP_TO_RESTART;
        daemon->may_stay = is_done && daemon->facts.part == PART_STANDBY;
        if (state->wish.daemon == daemon->id)
            state->wish.daemon = 0;
    } else if (action->type == ACTION_PULL_REPLICA) {
        chain->is_missing &= !is_done;
    } else if (action->type == ACTION_DROP_REPLICA) {
        chain->must_drop &= !action->by_operator;
    } else if (action->type == ACTION_REQUEST_EVICTION && action->successor && is_done) {
        chain->rebalanced_until = state->now + state->options->rebalance_cooldown_ms * MILLISECOND;
    } else if (action->type == ACTION_MARK_AVOID && is_done) {
        ((struct node_state *)map_get(&state->nodes, action->subject))->avoided_until =
            action->until;
    }
}

static void on_failed(struct state *state, const struct event *event)
{
    struct task *task = task_of(state, &event->outcome.action);

    if (task && task->action == event->outcome.action.id)
        set_text(&task->failure, event->name);
}

static void on_ended(struct state *state, const struct event *event)
{
    const struct action *action = &event->outcome.action;
    struct task *task = task_of(state, action);

    if (!task || task->action != action->id)
        return;
    reset_task(task);
    use_up_orders(state, action, event->outcome.verdict);
    if (event->outcome.verdict != VERDICT_FAILED)
        return;
    set_text(&task->failure, event->name);
    task->was_given_up = true;
    /* A crash has its own backoff, and seats are looked for again when something changes. */
    const struct daemon_state *daemon = map_get(&state->daemons, action->subject);
    bool backs_off = action->type == ACTION_START_DAEMON && daemon->backoff &&
                     daemon->backoff->until > state->now;
    task->rests_until = backs_off || task == &state->seating ? 0 : state->now + REST;
}

void state_fold(struct state *state, const struct event *event)
{
    state->now = MAX(state->now, event->at);
    switch (event->type) {
    case EVENT_TIME:
        break;
    case EVENT_TICK:
        on_tick(state);
        break;
    case EVENT_LEADER:
        state->leads = event->flag;
        state->is_all_dirty = true;
        break;
    case EVENT_SEATS_WANTED:
        state->wants_seats = true;
        break;
    case EVENT_NODE:
        on_node(state, event);
        break;
    case EVENT_NODE_GONE:
        free_node(map_remove(&state->nodes, event->subject));
        state->is_all_dirty = true;
        break;
    case EVENT_PROBE:
    case EVENT_ADMIN:
    case EVENT_MAINTENANCE:
        on_node_event(state, event);
        break;
    case EVENT_DAEMON:
        on_daemon(state, event);
        break;
    case EVENT_DAEMON_GONE:
        free_daemon(map_remove(&state->daemons, event->subject));
        if (state->wish.daemon == event->subject)
            state->wish.daemon = 0;
        break;
    case EVENT_DAEMON_FAILED:
    case EVENT_DAEMON_HEALTH:
    case EVENT_MOVE_WISHED:
        on_daemon_event(state, event);
        break;
    case EVENT_CHAIN:
        on_chain(state, event);
        break;
    case EVENT_CHAIN_GONE:
        free_chain(map_remove(&state->chains, event->subject));
        break;
    case EVENT_CHAIN_SCORED:
    case EVENT_CHAIN_MISSING:
        on_chain_event(state, event);
        break;
    case EVENT_BLOB:
        on_blob(state, event);
        break;
    case EVENT_BLOB_GONE:
        free_blob(map_remove(&state->blobs, event->subject));
        break;
    case EVENT_ACTION_EMITTED:
        on_emitted(state, &event->outcome.action);
        break;
    case EVENT_ACTION_FAILED:
        on_failed(state, event);
        break;
    case EVENT_ACTION_ENDED:
        on_ended(state, event);
        break;
    }
}
