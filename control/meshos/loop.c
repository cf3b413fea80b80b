#include "common/heap.h"
#include "common/log.h"
#include "control/api/api.h"
#include "control/blobs/blobs.h"
#include "control/cluster/heartbeat.h"
#include "control/cluster/leader.h"
#include "control/cluster/presence.h"
#include "control/groups/groups.h"
#include "control/meshos/meshos.h"
#include "control/migration/migration.h"

/* Each gives the time until its next turn. */
static uint64_t (*const chores[CHORES])(struct control *) = {
    [CHORE_LOAD] = presence_sample_load,
    [CHORE_POLICY] = balancer_round,
    [CHORE_SWEEP] = sweeper_sweep,
};

static void pass(struct timer *timer);

/* Not at once, so that one pass serves all that a turn brings. */
static void pass_soon(struct meshos *meshos)
{
    struct control *control = meshos->control;

    if (!timer_is_running(&meshos->timer) || meshos->timer.deadline > control_now(control) + 1)
        control_after(control, &meshos->timer, 1, pass);
}

void meshos_publish(struct meshos *meshos, struct event event)
{
    event.at = control_now(meshos->control);
    state_fold(&meshos->executor.state, &event);
    pass_soon(meshos);
}

void meshos_review_soon(struct meshos *meshos)
{
    meshos->must_review = true;
    pass_soon(meshos);
}

static void tell_workers(struct meshos *meshos)
{
    struct control *control = meshos->control;
    const struct state *state = meshos_state(control);
    const struct node_state *own = state_node(state, state->self);
    struct signals signals = {.backpressure = meshos->backpressure};

    if (own && own->maintenance == MAINTENANCE_ENTERING)
        signals.drain_ends = own->deadline;
    if (signals.backpressure == meshos->signals.backpressure &&
        signals.drain_ends == meshos->signals.drain_ends)
        return;
    meshos->signals = signals;
    for (unsigned worker = 0; worker < control->config->workers; worker++) {
        struct order *order = order_create(ORDER_SIGNALS, worker);
        order->signals = signals;
        control_order(control, order);
    }
}

static double ramp_of(const struct state *state, const struct node_state *node)
{
    if (node->maintenance != MAINTENANCE_RECOVERY)
        return node->maintenance == MAINTENANCE_EXITING ? 0 : 1;
    return MIN((double)(state->now - node->since) /
                   (double)(state->options->recovery_ms * MILLISECOND),
               1);
}

void meshos_project(struct meshos *meshos)
{
    struct control *control = meshos->control;
    const struct state *state = meshos_state(control);
    bool has_changed = false;

    MAP_FOREACH(struct node_state, node, &state->nodes)
        has_changed |= fleet_set_welcome(
            control->directory.fleet, node->id,
            &(struct welcome){node->is_cordoned, maintenance_is_away(node->maintenance),
                              node->avoided_until != 0, ramp_of(state, node)});
    if (has_changed)
        control_on_node_changed(control);
    tell_workers(meshos);
}

static void on_backpressure(void *owner, double level)
{
    struct meshos *meshos = owner;

    log_at(level > 0 ? LOG_LEVEL_WARNING : LOG_LEVEL_INFO, "backpressure is %s: %zu actions wait",
           level > 0 ? "on" : "off", meshos->executor.length - meshos->executor.running);
    meshos->backpressure = level;
    tell_workers(meshos);
}

static void poll_peers(struct meshos *meshos)
{
    const struct control *control = meshos->control;

    MAP_FOREACH(struct node_state, node, &meshos_state(control)->nodes)
        meshos_publish(meshos, (struct event){EVENT_PROBE, .subject = node->id,
                                              .probe = {heartbeat_health(control, node->id),
                                                        heartbeat_rtt(control, node->id)}});
}

/* A late tick is put off and not made up for, so a stall is not followed by a burst. */
static void tick(struct meshos *meshos)
{
    struct control *control = meshos->control;

    meshos->next_tick = control_now(control) + control->config->meshos->tick_ms * MILLISECOND;
    meshos->must_review = true;
    poll_peers(meshos);
    meshos_poll_daemons(meshos);
    meshos_publish(meshos, (struct event){.type = EVENT_TICK});
    meshos_project(meshos);
    meshos_score_chains(meshos);
    action_chain_flush(meshos->action_chain);
}

static void review(struct meshos *meshos)
{
    struct control *control = meshos->control;

    meshos->must_review = false;
    leader_review(control->leader);
    coordinator_review(control);
    jobs_review(control);
    watches_tell(control);
}

static void pass(struct timer *timer)
{
    struct meshos *meshos = CONTAINER_OF(timer, struct meshos, timer);
    struct control *control = meshos->control;
    uint64_t now = control_now(control);

    if (now >= meshos->next_tick)
        tick(meshos);
    uint64_t due = meshos->next_tick;
    for (unsigned chore = 0; chore < CHORES; chore++) {
        if (now >= meshos->chores_due[chore])
            meshos->chores_due[chore] = now + chores[chore](control);
        due = MIN(due, meshos->chores_due[chore]);
    }
    if (meshos->must_review && control->has_directory)
        review(meshos);
    /* What has been published so far is about to be reconciled. */
    timer_stop(&control->timers, timer);
    uint64_t action_due = executor_run(&meshos->executor, now);
    if (meshos->must_review && control->has_directory)
        due = now + 1;
    if (!timer_is_running(timer))
        timer_start(&control->timers, timer, MAX(MIN(due, action_due), now + 1), pass);
}

struct meshos *meshos_create(struct control *control)
{
    static const struct executor_hooks hooks = {meshos_dispatch, action_chain_record,
                                                on_backpressure};
    struct meshos *meshos = NEW(struct meshos);
    uint64_t now = control_now(control);

    meshos->control = control;
    executor_init(&meshos->executor, control->config->meshos, control->node_id, &hooks, meshos);
    meshos->changed_chains = json_object();
    meshos->changed_blobs = json_object();
    meshos->changed_nodes = json_object();
    meshos->chain_ids = json_object();
    meshos->blob_users = json_object();
    meshos->admin = admin_chain_create();
    meshos->action_chain = action_chain_open(meshos);
    meshos->chores_due[CHORE_POLICY] = now + control->config->migration->interval_ms * MILLISECOND;
    meshos->chores_due[CHORE_SWEEP] = now + SWEEP_INTERVAL;
    pass_soon(meshos);
    return meshos;
}

void meshos_destroy(struct meshos *meshos)
{
    timer_stop(&meshos->control->timers, &meshos->timer);
    executor_free(&meshos->executor);
    action_chain_close(meshos->action_chain);
    admin_chain_destroy(meshos->admin);
    map_free(&meshos->probed);
    json_decref(meshos->changed_chains);
    json_decref(meshos->changed_blobs);
    json_decref(meshos->changed_nodes);
    json_decref(meshos->chain_ids);
    json_decref(meshos->blob_users);
    free(meshos);
}
