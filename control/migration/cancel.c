/* cancel: ends a move that has not been handed over yet. Only its source can tell. */
#include "control/migration/migration.h"

static void confirm(struct job *job)
{
    job_reply(job, json_pack("{ss}", "name", job_text(job, "name")));
}

/* The caller hears once the store has, so that it can ask for another move at once. */
static void on_worker_answered(struct job *job, struct order *order)
{
    const struct tenant *tenant = tenant_at(job->control, &job->key);

    /* One that the store has heard of already is gone, and has left the daemon here. */
    if (tenant && !tenant->outgoing)
        confirm(job);
    else if (tenant && outgoing_was_cancelled(job->control, &job->key))
        outgoing_await(tenant->outgoing, job, confirm);
    else
        job_fail(job, -EBUSY, "it is too late to cancel: the move of '%s' is ending",
                 job_text(job, "name"));
}

static void cancel(struct job *job)
{
    const struct daemon_record *record = job_daemon(job, "name");
    const struct tenant *tenant = record ? map_get(&job->control->tenants, record->origin) : NULL;

    if (record && (!tenant || !tenant->outgoing))
        job_fail(job, -ENOENT, "'%s' is not moving", record->name);
    if (!tenant || !tenant->outgoing)
        return;
    job->key = (struct move_key){record->origin, record->epoch, record->move.id};
    outgoing_cancel(tenant->outgoing);
    job_order(job, order_create(ORDER_LOAD, tenant->worker), on_worker_answered);
}

void api_node_cancel(struct job *job)
{
    job_try_sync(job, cancel);
}

static void relay_to_source(struct job *job)
{
    job_relay_to_owner(job, "node.cancel");
}

void api_cancel(struct job *job)
{
    job_try_sync(job, relay_to_source);
}
