#include "tests/unit/control/cycle.h"

#include "tests/unit/unit.h"

static void on_dispatch(void *owner, struct pending_action *pending)
{
    struct cycle *cycle = owner;

    buffer_append(&cycle->dispatches, &(struct dispatch){pending->action, cycle->now, pending},
                  sizeof(struct dispatch));
}

static void on_record(void *owner, const struct pending_action *pending, enum verdict verdict,
                      const char *reason, uint64_t wait)
{
    ((struct cycle *)owner)->verdicts[verdict]++;
}

static void on_backpressure(void *owner, double level)
{
    ((struct cycle *)owner)->backpressure = level;
}

void cycle_init(struct cycle *cycle, unsigned nodes)
{
    static const struct executor_hooks hooks = {on_dispatch, on_record, on_backpressure};

    *cycle = (struct cycle){.options = MESHOS_DEFAULTS, .now = 1000 * SECOND};
    executor_init(&cycle->executor, &cycle->options, SELF, &hooks, cycle);
    for (unsigned id = 1; id <= nodes; id++) {
        cycle_publish(
            cycle, (struct event){EVENT_NODE, .subject = id, .name = "node", .node = {true, true}});
        cycle_publish(cycle, (struct event){EVENT_PROBE, .subject = id,
                                            .probe = {HEALTH_HEALTHY, MILLISECOND}});
    }
    cycle_publish(cycle, (struct event){EVENT_LEADER, .flag = true});
}

void cycle_free(struct cycle *cycle)
{
    executor_free(&cycle->executor);
    buffer_free(&cycle->dispatches);
}

void cycle_publish(struct cycle *cycle, struct event event)
{
    event.at = cycle->now;
    state_fold(&cycle->executor.state, &event);
}

void cycle_daemon(struct cycle *cycle, uint64_t id, struct daemon_facts facts)
{
    cycle_publish(cycle,
                  (struct event){EVENT_DAEMON, .subject = id, .name = "daemon", .daemon = facts});
}

void cycle_chain(struct cycle *cycle, uint64_t id, struct chain_facts facts)
{
    cycle_publish(cycle,
                  (struct event){EVENT_CHAIN, .subject = id, .name = "chain", .chain = facts});
}

void cycle_order(struct cycle *cycle, uint64_t node, enum admin_type type, uint64_t order,
                 uint64_t allowed)
{
    cycle_publish(cycle,
                  (struct event){EVENT_ADMIN, .subject = node, .admin = {type, order, allowed}});
}

static bool carry_out_all(struct cycle *cycle)
{
    bool any = false;

    for (size_t i = 0; cycle->executor.running && i < cycle_count_all(cycle); i++) {
        if (cycle_dispatch(cycle, i)->pending) {
            cycle_carry_out(cycle, cycle_dispatch(cycle, i));
            any = true;
        }
    }
    return any;
}

static void run(struct cycle *cycle, uint64_t duration, bool serves)
{
    uint64_t tick = cycle->options.tick_ms * MILLISECOND;
    uint64_t end = cycle->now + duration;

    for (;;) {
        if (cycle->now % tick == 0)
            cycle_publish(cycle, (struct event){.type = EVENT_TICK});
        uint64_t due = executor_run(&cycle->executor, cycle->now);
        if (serves && carry_out_all(cycle))
            due = cycle->now + MILLISECOND;
        if (cycle->now == end)
            return;
        cycle->now = MIN(MIN(due, end), cycle->now - cycle->now % tick + tick);
    }
}

void cycle_run(struct cycle *cycle, uint64_t duration)
{
    run(cycle, duration, false);
}

void cycle_serve(struct cycle *cycle, uint64_t duration)
{
    run(cycle, duration, true);
}

size_t cycle_count(const struct cycle *cycle, enum action_type type)
{
    size_t count = 0;

    for (size_t i = 0; i < cycle_count_all(cycle); i++)
        count += cycle_dispatch(cycle, i)->action.type == type;
    return count;
}

struct dispatch *cycle_last(const struct cycle *cycle, enum action_type type)
{
    for (size_t i = cycle_count_all(cycle); i-- > 0;)
        if (cycle_dispatch(cycle, i)->action.type == type)
            return cycle_dispatch(cycle, i);
    unit_fail(__FILE__, __LINE__, "no %s was dispatched", action_name(type));
}

static void act_on_daemon(struct cycle *cycle, const struct action *action,
                          struct daemon_facts facts)
{
    if (action->type == ACTION_START_DAEMON) {
        facts.lifecycle = LIFECYCLE_RUNNING;
    } else if (action->daemon.manner == STOP_FOR_GOOD) {
        cycle_publish(cycle, (struct event){EVENT_DAEMON_GONE, .subject = action->subject});
        return;
    } else {
        facts.epoch++;
        facts.lifecycle = LIFECYCLE_STOPPED;
        facts.part = action_is_move(action) ? PART_NONE : PART_OWNER;
    }
    cycle_daemon(cycle, action->subject, facts);
}

/* The other nodes do at once what the leader orders. */
static void order_pull(struct chain_facts *facts, uint64_t node)
{
    node_set_add(node == SELF ? &facts->pullers : &facts->holders, node);
    node_set_remove(&facts->droppers, node);
}

static uint64_t first_candidate(const struct state *state, const struct chain_facts *facts)
{
    for (uint64_t id = 1; id <= NODE_SET_MAX; id++)
        if (state_node(state, id) && node_takes_copies(state_node(state, id)) &&
            !node_set_has(&facts->holders, id) && !node_set_has(&facts->pullers, id) &&
            !node_set_has(&facts->refusers, id))
            return id;
    return 0;
}

static void act_on_chain(struct cycle *cycle, const struct action *action, struct chain_facts facts)
{
    uint64_t candidate = first_candidate(&cycle->executor.state, &facts);

    if (action->type == ACTION_PULL_REPLICA) {
        node_set_add(&facts.holders, SELF);
        node_set_remove(&facts.pullers, SELF);
        node_set_remove(&facts.droppers, SELF);
    } else if (action->type == ACTION_DROP_REPLICA) {
        node_set_remove(&facts.holders, SELF);
        node_set_remove(&facts.droppers, SELF);
    } else if (action->type == ACTION_REQUEST_PLACEMENT && candidate) {
        order_pull(&facts, candidate);
    } else if (action->type == ACTION_REQUEST_EVICTION && action->successor) {
        order_pull(&facts, action->successor);
        node_set_add(&facts.refusers, action->node);
    } else if (action->type == ACTION_REQUEST_EVICTION) {
        node_set_remove(&facts.holders, action->node);
        node_set_remove(&facts.refusers, action->node);
        if (action->node == SELF)
            node_set_add(&facts.droppers, SELF);
    }
    cycle_chain(cycle, action->subject, facts);
}

void cycle_carry_out(struct cycle *cycle, struct dispatch *dispatch)
{
    const struct action *action = &dispatch->action;
    const struct daemon_state *daemon = map_get(&cycle->executor.state.daemons, action->subject);
    const struct chain_state *chain = map_get(&cycle->executor.state.chains, action->subject);

    if (action->type <= ACTION_STOP_DAEMON && daemon)
        act_on_daemon(cycle, action, daemon->facts);
    else if (action->type > ACTION_STOP_DAEMON && action->type <= ACTION_REQUEST_EVICTION && chain)
        act_on_chain(cycle, action, chain->facts);
    else if (action->type == ACTION_MIGRATE_BLOB)
        cycle_publish(cycle, (struct event){EVENT_BLOB_GONE, .subject = action->subject});
    else if (action->type == ACTION_COMMIT_MAINTENANCE)
        cycle_publish(cycle, (struct event){EVENT_MAINTENANCE, .subject = SELF,
                                            .transition = {action->transition.order,
                                                           action->transition.target}});
    executor_finish(dispatch->pending, cycle->now, NULL, 0);
    dispatch->pending = NULL;
}

void cycle_fail(struct cycle *cycle, struct dispatch *dispatch, uint64_t retry_after)
{
    struct error error;

    error_format(&error, -EIO, "the test says no");
    executor_finish(dispatch->pending, cycle->now, &error, retry_after);
    dispatch->pending = NULL;
}
