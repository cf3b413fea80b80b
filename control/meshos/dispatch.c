/* Hands each admitted action to the part of the node that carries it out. */
#include "common/heap.h"
#include "common/log.h"
#include "control/cluster/leader.h"
#include "control/meshos/chains.h"
#include "control/migration/migration.h"

#define RETRY_CONFLICT (20 * MILLISECOND)
#define RETRY_BUSY (100 * MILLISECOND)
#define RETRY_USUAL (500 * MILLISECOND)

static uint64_t retry_after(const struct job *job, const struct error *error)
{
    const struct action *action = job_action(job);
    bool is_policy = action->type == ACTION_STOP_DAEMON && action->daemon.manner == STOP_BY_POLICY;

    if (!error || is_policy || action->subject == SUBJECT_LOST_DAEMONS || error->code == -EPERM ||
        (action->type == ACTION_START_DAEMON && job->worker_refused))
        return 0;
    return error->code == -ECANCELED ? RETRY_CONFLICT
           : error->code == -EAGAIN  ? RETRY_BUSY
                                     : RETRY_USUAL;
}

static void on_ended(struct job *job, json_t *result, const struct error *error)
{
    struct meshos *meshos = job->control->meshos;
    struct action action = *job_action(job);

    if (action.type == ACTION_START_DAEMON && error && job->worker_refused)
        meshos_publish(meshos, (struct event){EVENT_DAEMON_FAILED, .subject = action.subject});
    executor_finish(job->argument, control_now(job->control), error, retry_after(job, error));
    if (action.type == ACTION_MARK_AVOID)
        meshos_project(meshos);
    meshos_publish(meshos, (struct event){.type = EVENT_TIME});
}

static void start_daemon(struct job *job)
{
    tenant_launch(tenant_at(job->control, &job->key), job);
}

static void apply_backoff(struct job *job)
{
    struct control *control = job->control;
    const struct daemon_state *daemon = map_get(&meshos_state(control)->daemons, job->key.origin);
    struct tenant *tenant = tenant_at(control, &job->key);
    struct error notice;

    error_format(&notice, 0, "it %s, and waits %" PRIu64 " ms before it starts again",
                 daemon->backoff->is_looping ? "is crash-looping" : "has crashed",
                 howmany(MAX(job_action(job)->until, control_now(control)) - control_now(control),
                         MILLISECOND));
    log_warning("'%s': %s", daemon->name, notice.text);
    if (tenant && !tenant->problem)
        tenant->problem = heap_copy_text(notice.text);
    job_reply(job, json_object());
}

static void mark_avoid(struct job *job)
{
    const struct node_state *node =
        state_node(meshos_state(job->control), job_action(job)->subject);

    log_warning("node '%s' is slow, with a round trip of %" PRIu64 " ms, and is avoided",
                node->name, node->rtt / MILLISECOND);
    job_reply(job, json_object());
}

static void stop_in_its_manner(struct job *job)
{
    const struct action *action = job_action(job);

    if (action->daemon.manner == STOP_BY_POLICY)
        balancer_move(job, action->node);
    else if (action->daemon.manner == STOP_BY_DRAIN)
        evacuate_daemon(job);
    else
        (action->daemon.manner == STOP_TO_RESTART ? restart_daemon : stop_daemon)(job);
}

static void place(struct job *job)
{
    (job_action(job)->subject == SUBJECT_LOST_DAEMONS ? leader_place_daemons
                                                      : request_placement)(job);
}

void meshos_dispatch(void *owner, struct pending_action *pending)
{
    static job_step *const steps[ACTION_TYPES] = {
        [ACTION_START_DAEMON] = start_daemon,   [ACTION_STOP_DAEMON] = stop_in_its_manner,
        [ACTION_PULL_REPLICA] = pull_replica,   [ACTION_DROP_REPLICA] = drop_replica,
        [ACTION_REQUEST_PLACEMENT] = place,     [ACTION_REQUEST_EVICTION] = request_eviction,
        [ACTION_MIGRATE_BLOB] = migrate_blob,   [ACTION_MARK_AVOID] = mark_avoid,
        [ACTION_APPLY_BACKOFF] = apply_backoff, [ACTION_COMMIT_MAINTENANCE] = commit_maintenance,
    };
    struct control *control = ((struct meshos *)owner)->control;
    const struct action *action = &pending->action;
    struct job *job = job_create_own(control, NULL, NULL, pending);

    job->ended = on_ended;
    job->key = (struct move_key){action->subject, action->daemon.epoch, 0};
    /* Without the store it could only fail, and would use up its tries. */
    if (!control->store->available && action->type != ACTION_START_DAEMON &&
        action->type != ACTION_MARK_AVOID && action->type != ACTION_APPLY_BACKOFF)
        job_fail(job, -EAGAIN, "the store is unreachable");
    else
        steps[action->type](job);
}
