/* Getting a daemon, or a standby, off a node that drains. */
#include "control/cluster/seating.h"
#include "control/groups/groups.h"
#include "control/meshos/meshos.h"
#include "control/migration/migration.h"

/* So a target that hangs holds up this many moves, and the rest go to the other nodes. */
#define MOVES_PER_TARGET 2

struct targets {
    uint64_t excluded[MEMBERS_LISTED_MAX + MOVES_AT_ONCE_MAX];
    size_t count;
    size_t moves;
};

static void find_busy_targets(const struct executor *executor, struct targets *targets)
{
    uint64_t seen[MOVES_AT_ONCE_MAX];
    const struct pending_action *pending;

    TAILQ_FOREACH(pending, &executor->queue, link) {
        unsigned before = 0;
        if (!pending->target || targets->moves == ARRAY_LENGTH(seen))
            continue;
        for (size_t i = 0; i < targets->moves; i++)
            before += seen[i] == pending->target;
        seen[targets->moves++] = pending->target;
        if (before == MOVES_PER_TARGET - 1)
            targets->excluded[targets->count++] = pending->target;
    }
}

static void migrate(struct job *job, const char *name, const struct seat *seat)
{
    const struct node_record *to = directory_node(&job->control->directory, seat->node_id);

    ((struct pending_action *)job->argument)->target = seat->node_id;
    orchestration_start(job_create_own(
        job->control,
        json_pack("{ss ss ss}", "name", name, "to", to->name, "reason", "maintenance"), job_forward,
        job));
}

/* It has not started here, so there is nothing to lose by starting it elsewhere. */
static void reseat(struct job *job, const struct daemon_record *record, const struct seat *seat,
                   json_t *reason)
{
    json_t *transaction = transaction_create();

    daemon_record_replace(transaction, record, daemon_record_restarted(record, seat, reason));
    job_commit(job, transaction, NULL, job_reply_with_result);
}

/* Gives the reason, or NULL. A target that is only busy is waited for, with -EAGAIN. */
static json_t *choose_target(struct job *job, const struct daemon_record *record, struct seat *seat)
{
    struct control *control = job->control;
    struct targets targets = {.count = record->standby_count};
    struct seating seating;

    seating_init(&seating, control, record);
    seating.request.moving = true;
    json_t *reason = seating_choose(control, &seating.request, seat, &job->error);
    if (!reason)
        return NULL;
    json_decref(reason);
    memcpy(targets.excluded, seating.standbys, targets.count * sizeof(uint64_t));
    find_busy_targets(&control->meshos->executor, &targets);
    seating.request.excluded = targets.excluded;
    seating.request.excluded_count = targets.count;
    reason = targets.moves < control->config->migration->max_outgoing
                 ? seating_choose(control, &seating.request, seat, &job->error)
                 : NULL;
    error_format(&job->error, reason ? 0 : -EAGAIN, "other moves are under way");
    return reason;
}

static const struct standby_record *find_heir(const struct control *control,
                                              const struct daemon_record *record)
{
    for (unsigned i = 0; i < record->standby_count; i++)
        if (standby_may_inherit(control, &record->standbys[i]) && !record->standbys[i].is_leaving)
            return &record->standbys[i];
    return NULL;
}

/* With no node to go to it stays, since the group loses nothing by it while the node is up. */
static void evacuate_standby(struct job *job, const struct daemon_record *record)
{
    const struct standby_record *own = record_standby_on(record, job->control->node_id);
    struct seat seat;
    json_t *reason = in_sync_place(job->control, record, 0, WORKER_ANY, &seat, &job->error);

    json_decref(reason);
    if (own->is_leaving)
        job_fail(job, -EAGAIN, "its successor is being synced");
    else if (reason)
        migrate(job, member_name(record->name, own->index).text, &seat);
    else
        job_reply(job, json_object());
}

void evacuate_daemon(struct job *job)
{
    const struct daemon_record *record =
        directory_daemon(&job->control->directory, job->key.origin);
    const struct tenant *tenant = tenant_at(job->control, &job->key);
    const struct standby_record *heir = find_heir(job->control, record);
    struct seat seat;

    if (!tenant) {
        evacuate_standby(job, record);
        return;
    }
    if (tenant->starting && record->taken_over == record->epoch) {
        job_fail(job, -EBUSY, "it has yet to take over here: %s",
                 tenant->problem ?: "it is starting");
        return;
    }
    if (heir && !tenant->starting) {
        migrate(job, record->name, &heir->seat);
        return;
    }
    json_t *reason = choose_target(job, record, &seat);
    if (!reason)
        job_refuse(job, &job->error);
    else if (tenant->starting)
        reseat(job, record, &seat, json_incref(reason));
    else
        migrate(job, record->name, &seat);
    json_decref(reason);
}
