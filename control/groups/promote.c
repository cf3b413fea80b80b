/* promote: making a standby the active on purpose. */
#include "control/cluster/heartbeat.h"
#include "control/cluster/peers.h"
#include "control/groups/groups.h"
#include "control/meshos/meshos.h"
#include "dataplane/transport/json_fields.h"

static void on_heir_started(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    const char *role = json_string_value(json_object_get(result, "role")) ?: "";

    if (strcmp(role, "active") != 0) {
        job_fail(job, -ENOTCONN, "'%s' was promoted, but has not started: %s", job_text(job, "name"),
                 error ? error->text
                       : json_string_value(json_object_get(result, "problem"))
                             ?: "`meshctl groups` shows how it goes on");
        return;
    }
    json_object_del(job->result, "node_id");
    json_object_update_new(job->result, json_pack("{si sI sI}", "state_bytes", 0, "pause_us",
                                                  job_age(job, MICROSECOND), "duration_ms",
                                                  job_age(job, MILLISECOND)));
    job_reply_with_result(job);
}

static void await_heir(struct job *job)
{
    const struct node_record *node = field_id(job->result, "node_id", &job->node_id)
                                         ? directory_node(&job->control->directory, job->node_id)
                                         : NULL;

    if (node)
        peers_call(job->control, node, "node.await",
                   json_pack("{so}", "origin", id_to_json(job->key.origin)), NEVER, on_heir_started,
                   job);
    else
        job_reply_with_result(job);
}

bool standby_may_inherit(const struct control *control, const struct standby_record *standby)
{
    const struct node_state *node = state_node(meshos_state(control), standby->seat.node_id);

    return standby->in_sync && node && !node->is_cordoned &&
           !maintenance_is_away(node->maintenance) &&
           heartbeat_health(control, node->id) != HEALTH_UNREACHABLE;
}

/* Of those in sync, the one on the node that the job names, or else the best. */
static const struct standby_record *choose_heir(struct job *job, const struct daemon_record *record)
{
    const struct node_record *asked = job_text(job, "to") ? job_node(job, "to") : NULL;
    const struct standby_record *heir = NULL;

    if (job_text(job, "to") && !asked)
        return NULL;
    for (unsigned i = 0; i < record->standby_count && !heir; i++) {
        const struct standby_record *standby = &record->standbys[i];
        if (standby_may_inherit(job->control, standby) &&
            (asked ? standby->seat.node_id == asked->node_id : !standby->is_leaving))
            heir = standby;
    }
    if (!heir && asked)
        job_fail(job, -ENOTCONN,
                 "'%s' has no standby in sync on node '%s', or that node is cordoned or in "
                 "maintenance: `meshctl groups` shows them",
                 record->name, asked->name);
    else if (!heir)
        job_fail(job, -ENOTCONN,
                 "'%s' has no standby that is fit to promote: `meshctl groups` says why",
                 record->name);
    return heir;
}

static void yield(struct job *job);

static void try_again(struct job *job)
{
    if (++job->pending < 8)
        job_sync(job, yield);
    else
        job_fail(job, -EBUSY, "'%s' keeps changing: try again", job_text(job, "name"));
}

static void on_heir_answered(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    const struct directory *directory = &job->control->directory;
    const struct daemon_record *record = directory_daemon(directory, job->key.origin);

    if (!record || (uint64_t)record->revision != job->key.id) {
        try_again(job);
        return;
    }
    struct seat seat = record_standby_on(record, job->node_id)->seat;
    const struct node_record *to = directory_seat_node(directory, &seat);
    if (!to || !json_is_true(json_object_get(result, "fit"))) {
        job_fail(job, -ENOTCONN, "the standby of '%s' is not fit to promote: %s", record->name,
                 error ? error->text : "it has no copy");
        return;
    }
    json_t *transaction = transaction_create();
    json_decref(job->result);
    job->result = json_pack("{ss ss ss si so sI sb}", "name", record->name, "from",
                            control_name(job->control), "to", to->name, "worker", seat.worker,
                            "node_id", id_to_json(to->node_id), "epoch",
                            (json_int_t)record->epoch + 1, "discontinuity", false);
    daemon_record_replace(transaction, record, record_promoted(record, &seat, false, NULL));
    job->started_at = control_now(job->control);
    job->release = NULL; /* it may take effect whatever is heard, so the hold must stay */
    job_commit(job, transaction, yield, await_heir);
}

static void on_drained(struct job *job, struct order *order)
{
    const struct node_record *node = directory_node(&job->control->directory, job->node_id);

    if (node)
        peers_call(job->control, node, "node.standing",
                   json_pack("{so}", "origin", id_to_json(job->key.origin)), CALL_TIMEOUT,
                   on_heir_answered, job);
    else
        try_again(job);
}

static void stop_holding(struct job *job)
{
    struct tenant *tenant = tenant_at(job->control, &job->key);

    if (!tenant || job->control->stopping || tenant->group->yields_at != (int64_t)job->key.id ||
        --tenant->group->yielders > 0)
        return;
    tenant->group->yields_at = 0;
    tenants_reconcile(job->control, tenant->origin);
}

/* No copy of it can be woken, so the leader starts it again like any other. */
static void abandon_copies(struct job *job, const struct daemon_record *record)
{
    json_t *document = daemon_record_document(record);
    json_t *transaction = transaction_create();

    json_object_del(document, "armed");
    json_object_set_new(document, "crashed", json_integer((json_int_t)record->epoch));
    daemon_record_replace(transaction, record, document);
    json_decref(job->result);
    job->result = json_pack("{ss ss sn sb}", "name", record->name, "from",
                            control_name(job->control), "to", "discontinuity", true);
    job_commit(job, transaction, yield, job_reply_with_result);
}

/*
 * The daemon goes on until the record changes, like an active that is wrongly thought lost. At the
 * level `processed` it first holds its acknowledgements, until then or until the attempt is over.
 */
static void yield(struct job *job)
{
    const struct daemon_record *record = job_daemon(job, "name");

    if (!record || !job_require_settled(job, record))
        return;
    struct tenant *tenant = map_get(&job->control->tenants, record->origin);
    if (tenant && tenant->starting && tenant->problem && job_flag(job, "accept_loss")) {
        abandon_copies(job, record);
        return;
    }
    const struct standby_record *heir = choose_heir(job, record);
    if (!heir)
        return;
    if (!tenant || !tenant->group || !record->is_armed) {
        job_fail(job, -EBUSY, "'%s' is moving or starting: try again", record->name);
        return;
    }
    job->key = (struct move_key){record->origin, record->epoch, (uint64_t)record->revision};
    job->node_id = heir->seat.node_id;
    job->release = stop_holding;
    tenant->group->yielders =
        tenant->group->yields_at == record->revision ? tenant->group->yielders + 1 : 1;
    tenant->group->yields_at = record->revision;
    in_sync_reconcile(tenant, record);
    if (record->ack == ACK_PROCESSED)
        job_order(job, order_about(ORDER_AWAIT, tenant->worker, &job->key), on_drained);
    else
        on_drained(job, NULL); /* even if its own journal is stuck */
}

void api_node_yield(struct job *job)
{
    job_sync(job, yield);
}

static void on_elected(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    if (error) {
        job_fail(job, error->code, "cannot promote '%s': %s", job_text(job, "name"), error->text);
        return;
    }
    job->result = json_incref(result);
    await_heir(job);
}

static void promote(struct job *job)
{
    const struct daemon_record *record = job_daemon(job, "name");

    if (!record)
        return;
    if (!record->is_protected) {
        job_fail(job, -EINVAL, "'%s' has no standbys: spawn it with --standbys", record->name);
    } else if (!active_is_gone(job->control, record) || !record->is_armed) {
        job_relay_to_owner(job, "node.yield");
    } else {
        struct job *election =
            job_create_own(job->control, json_incref(job->arguments), on_elected, job);
        job->key.origin = election->key.origin = record->origin;
        election_hold(election);
    }
}

/* {"name", "to", "accept_loss"} */
void api_promote(struct job *job)
{
    job_sync(job, promote);
}
