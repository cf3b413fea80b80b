/* Stopping a daemon in good order: for good, or to start it again with its state. */
#include "common/log.h"
#include "control/checkpoints/checkpoints.h"
#include "control/groups/groups.h"
#include "control/lifecycle/lifecycle.h"
#include "control/meshos/meshos.h"

static const struct daemon_record *record_of(struct job *job)
{
    const struct daemon_record *record =
        directory_daemon(&job->control->directory, job->key.origin);

    if (record && record->epoch == job->key.epoch)
        return record;
    job_reply(job, json_object());
    return NULL;
}

static uint64_t grace_left(const struct job *job)
{
    return MAX(job_action(job)->until, control_now(job->control)) - control_now(job->control);
}

static struct order *order_quiet(struct job *job, const struct tenant *tenant, bool is_for_good)
{
    struct order *order = order_about(ORDER_QUIET, tenant->worker, &job->key);

    order->quiet.is_for_good = is_for_good;
    order->quiet.grace = grace_left(job);
    return order;
}

static void delete_record(struct job *job)
{
    const struct daemon_record *record = record_of(job);

    if (!record)
        return;
    json_t *transaction = transaction_create();
    members_delete_daemon(job->control, record, transaction);
    job_commit(job, transaction, delete_record, job_reply_with_result);
}

static void on_quiet_for_good(struct job *job, struct order *order)
{
    const struct daemon_record *record =
        directory_daemon(&job->control->directory, job->key.origin);

    if (record && order->quiet.is_overdue)
        log_warning("'%s' did not finish within its grace, and is stopped all the same",
                    record->name);
    delete_record(job);
}

static void quiet_for_good(struct job *job)
{
    const struct tenant *tenant = tenant_at(job->control, &job->key);

    if (tenant && !tenant->starting)
        job_order(job, order_quiet(job, tenant, true), on_quiet_for_good);
    else
        delete_record(job);
}

/* A lifecycle daemon's thread ends first, so that its readers get what on_stop() publishes. */
void stop_daemon(struct job *job)
{
    lifecycle_await_stop(job, grace_left(job), quiet_for_good);
}

/* A standby or its journal has all that it has acknowledged, and any other has a checkpoint now. */
static void start_again(struct job *job)
{
    const struct daemon_record *record = record_of(job);

    if (!record)
        return;
    if (record->move.id) {
        job_fail(job, -EBUSY, "it has begun to move");
        return;
    }
    json_t *document =
        record_has_heir(record)
            ? daemon_record_document(record)
            : daemon_record_restarted(record, &record->seat,
                                      json_pack("{ss ss}", "reason", "operator", "detail",
                                                "its node's daemons were restarted"));
    json_t *transaction = transaction_create();
    if (record_has_heir(record))
        json_object_set_new(document, "crashed", json_integer((json_int_t)record->epoch));
    daemon_record_replace(transaction, record, document);
    job_commit(job, transaction, start_again, job_reply_with_result);
}

static void on_saved(void *argument, json_t *result, const struct error *error)
{
    if (error)
        job_refuse(argument, error);
    else
        start_again(argument);
}

static void save_state(struct job *job, struct order *order)
{
    const struct daemon_record *record = record_of(job);

    if (record && record_has_heir(record))
        start_again(job);
    else if (record)
        api_node_checkpoint(
            job_create_own(job->control, json_pack("{ss}", "name", record->name), on_saved, job));
}

/* If it is still here then the restart has failed, and it takes events again. */
static void resume(struct job *job)
{
    const struct tenant *tenant = tenant_at(job->control, &job->key);

    if (tenant && !job->control->stopping)
        control_order(job->control, order_about(ORDER_RESUME, tenant->worker, &job->key));
}

void restart_daemon(struct job *job)
{
    job->release = resume;
    job_order(job, order_quiet(job, tenant_at(job->control, &job->key), false), save_state);
}
