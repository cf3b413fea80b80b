/*
 * Starting a daemon that the directory has put here: from the standby that was promoted, or else as
 * a new life, from its checkpoint if it has one. A checkpoint that cannot be had is waited for, and
 * never passed over.
 */
#include "common/heap.h"
#include "common/log.h"
#include "control/blobs/luggage.h"
#include "control/checkpoints/checkpoints.h"
#include "control/groups/groups.h"
#include "control/groups/poison.h"
#include "control/migration/migration.h"
#include "dataplane/transport/json_fields.h"

struct order *tenant_spawn_order(struct tenant *tenant, struct job *job)
{
    struct control *control = tenant->control;
    struct order *order = tenant_order(tenant, ORDER_SPAWN);

    order->daemon.seed = random_id();
    if (tenant_prepare_order_for(control, directory_daemon(&control->directory, tenant->origin),
                                 order, &job->error) == 0) {
        luggage_pack(&job->luggage, order);
        return order;
    }
    order_destroy(order);
    return NULL;
}

static void note_recovery(struct control *control, const struct daemon_record *record,
                          json_t *story)
{
    uint64_t last_node;

    if (!field_id(record->extras, "last_node", &last_node))
        return;
    const struct node_record *from = directory_node(&control->directory, last_node);
    json_t *placement = daemon_record_field(record, "placement");
    const char *placed_by = json_string_value(json_object_get(placement, "reason"));
    json_object_set_new(story, "from", from ? json_string(from->name) : json_null());
    if (!placed_by || strcmp(placed_by, "operator") != 0)
        story_end(control, story, NULL);
    json_decref(placement);
}

static bool is_heir(const struct daemon_record *record)
{
    return record->taken_over == record->epoch;
}

/* Every acknowledged event took effect, but with other outputs than were read. All are told. */
static void concede_new_life(struct job *action, const struct daemon_record *record)
{
    json_t *transaction = transaction_create();

    daemon_record_replace(
        transaction, record,
        record_promoted(record, &record->seat, true, "its replay gave other outputs"));
    job_commit(action, transaction, NULL, job_reply_with_result);
}

/* A copy that restore() has refused is kept, and tried again after a backoff. */
static void on_failed(struct job *job, struct tenant *tenant, const struct daemon_record *record,
                      const struct error *error)
{
    struct job *action = job->argument;

    if (is_heir(record) && error->code == -EILSEQ) {
        concede_new_life(action, record);
        return;
    }
    if (is_heir(record) && error->code != -EINTR) {
        reserve_drop(job->control, tenant->origin);
        tenant_crash(tenant, NULL);
    } else {
        control_order(job->control, order_about(ORDER_REMOVE, tenant->worker, &job->key));
        action->worker_refused = job->worker_refused;
    }
    job_refuse(action, error);
}

static void on_tried(struct job *job, json_t *result, const struct error *error)
{
    struct control *control = job->control;
    struct tenant *tenant = tenant_at(control, &job->key);

    if (!tenant) {
        job_reply(job->argument, json_object());
        return;
    }
    const struct daemon_record *record = directory_daemon(&control->directory, tenant->origin);
    if (error && (!tenant->problem || strcmp(tenant->problem, error->text) != 0))
        log_warning("cannot start '%s', and will keep trying: %s", record->name, error->text);
    free(tenant->problem);
    tenant->problem = error ? heap_copy_text(error->text) : NULL;
    control_review_soon(control);
    if (error) {
        on_failed(job, tenant, record, error);
        return;
    }
    log_info("started '%s' on worker %u, %s", record->name, tenant->worker,
             is_heir(record) ? "as the heir of its last active"
             : job->state    ? "from its checkpoint"
                             : "empty");
    note_recovery(control, record, job->result);
    tenant->starting = false;
    tenant->on_probation = tenant->epoch > 1;
    tenants_reconcile(control, tenant->origin);
    job_reply(job->argument, json_object());
}

static void on_spawned(struct job *job, struct order *order)
{
    job_reply(job, json_object());
}

static void begin_life(struct job *job)
{
    struct tenant *tenant = tenant_at(job->control, &job->key);
    const struct daemon_record *record =
        directory_daemon(&job->control->directory, job->key.origin);
    struct order *order;

    if (!tenant)
        job_reply(job, json_object());
    else if (luggage_awaits(job, record->kind, record->blobs, begin_life))
        return;
    else if (daemon_has_checkpoint(job->control, record))
        checkpoint_revive(job, record);
    else if ((order = tenant_spawn_order(tenant, job)))
        job_order(job, order, on_spawned);
    else
        job_refuse(job, &job->error);
}

void tenant_launch(struct tenant *tenant, struct job *action)
{
    struct control *control = tenant->control;
    const struct daemon_record *record = directory_daemon(&control->directory, tenant->origin);
    struct job *job = job_create_own(control, NULL, NULL, action);

    job->key = tenant_key(tenant);
    job->result =
        story_begin(control, record->name, NULL, control_name(control), "failure_recovery");
    job->ended = on_tried;
    if (is_heir(record))
        reserve_take_over(job, record);
    else
        begin_life(job);
}

struct tenant *tenant_start(struct control *control, const struct daemon_record *record)
{
    struct identity identity;
    struct tenant *tenant = NULL;

    if (record->seat.worker < control->config->workers &&
        daemon_record_unseal(record, &control->config->credentials->vault, &identity)) {
        tenant = tenant_adopt(control, &identity, record->epoch, record->life, record->seat.worker);
        tenant->starting = true;
    } else {
        log_warning("cannot start '%s': its record is damaged, or is another cluster's",
                    record->name);
    }
    identity_wipe(&identity);
    return tenant;
}
