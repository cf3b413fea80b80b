/* lineage: a daemon's fork records, and its node's proof that a range of its chain is unbroken. */
#include "control/cluster/peers.h"
#include "control/groups/groups.h"
#include "control/groups/lineage.h"
#include "dataplane/transport/json_fields.h"

static void on_range(struct job *job, struct order *order)
{
    const struct tenant *tenant = tenant_at(job->control, &job->key);

    if (tenant)
        job_reply(
            job, continuity_sign(&(struct continuity){order->range.from, order->range.to,
                                                      order->range.from_hash, order->range.to_hash},
                                 &tenant->identity));
    else
        job_fail(job, -EBUSY, "it has moved: try again");
}

static void read_chain(struct job *job)
{
    const struct tenant *tenant = job_tenant(job);

    if (!tenant)
        return;
    job->key = tenant_key(tenant);
    struct order *order = order_about(ORDER_CHAIN, tenant->worker, &job->key);
    order->range.from =
        (uint64_t)MAX(json_integer_value(json_object_get(job->arguments, "from")), 0);
    order->range.to = (uint64_t)MAX(json_integer_value(json_object_get(job->arguments, "to")), 0);
    job_order(job, order, on_range);
}

/* {"name", "from", "to"} gives a continuity proof. */
void api_node_chain(struct job *job)
{
    job_try_sync(job, read_chain);
}

static void on_proof(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    json_object_set(job->result, "proof", result);
    if (error)
        job_refuse(job, error);
    else
        job_reply_with_result(job);
}

static void trace_lineage(struct job *job)
{
    const struct daemon_record *record = job_daemon(job, "name");

    if (!record || !job_require_settled(job, record))
        return;
    job->result = json_pack("{ss so so}", "name", record->name, "public_key",
                            bytes_to_json(record->public_key, PUBLIC_KEY_SIZE), "lineage",
                            json_incref(record->lineage) ?: json_array());
    peers_call(job->control, directory_owner(&job->control->directory, record), "node.chain",
               json_incref(job->arguments), 2 * CALL_TIMEOUT, on_proof, job);
}

/* {"name", "from", "to"} */
void api_lineage(struct job *job)
{
    job_try_sync(job, trace_lineage);
}
