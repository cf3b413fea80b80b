/* spawn, update and stop. */
#include "control/api/api.h"
#include "control/cluster/peers.h"
#include "control/cluster/seating.h"
#include "control/groups/groups.h"
#include "control/meshos/meshos.h"
#include "dataplane/transport/json_fields.h"

static void place(struct job *job)
{
    struct directory *directory = &job->control->directory;
    bool dry_run = job_flag(job, "dry_run");
    struct spawn_request request;
    struct error error;
    struct seat seat = {0};

    if (!spawn_request_of(job, &request))
        return;
    if ((!dry_run && directory_check_name_free(directory, request.name, &error) < 0) ||
        (spawn_request_is_protected(&request) &&
         coordinator_check_nodes(job->control, &error) < 0)) {
        job_refuse(job, &error);
        return;
    }
    json_t *reason = coordinator_place(job->control, request.placement,
                                       request.standbys ? &seat.node_id : NULL, 0, &seat, &error);
    if (!reason) {
        job_fail(job, error.code, "cannot spawn '%s': %s", request.name, error.text);
        return;
    }
    const struct node_record *node = directory_seat_node(directory, &seat);
    if (dry_run) {
        json_object_update_new(reason,
                               json_pack("{ss si}", "node", node->name, "worker", seat.worker));
        job_reply(job, reason);
        return;
    }
    if (json_object_get(job->arguments, "replicas")) {
        json_decref(reason);
        group_spawn(job);
        return;
    }
    json_object_update_new(job->arguments,
                           json_pack("{si so}", "worker", seat.worker, "placement", reason));
    if (node->node_id == job->control->node_id)
        tenants_create(job);
    else
        job_relay(job, node, "node.create", json_incref(job->arguments));
}

static void place_if_current(struct job *job)
{
    if (job->stale)
        job_sync(job, place);
    else
        place(job);
}

/* A burst of spawns shares its barriers. */
void api_spawn(struct job *job)
{
    job_try_sync(job, place_if_current);
}

static void on_applied(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    /* The change stands even if the node is away: it acts on the store when it is back. */
    job_reply_with_result(job);
}

void api_reply_once_applied(struct job *job, uint64_t node_id)
{
    const struct node_record *node = directory_node(&job->control->directory, node_id);

    if (node)
        peers_call(job->control, node, "node.inspect", json_object(), CALL_TIMEOUT, on_applied,
                   job);
    else
        on_applied(job, NULL, NULL);
}

static void on_deleted(struct job *job)
{
    job->result = json_pack("{ss}", "name", job_text(job, "name"));
    api_reply_once_applied(job, job->node_id);
}

static bool has_stopped(struct job *job)
{
    return !directory_daemon(&job->control->directory, job->key.origin);
}

static void on_grace_over(struct job *job)
{
    if (has_stopped(job))
        on_deleted(job);
    else
        job_fail(job, -ETIMEDOUT,
                 "'%s' is being stopped, but its node has not done so yet: `--grace 0` does not "
                 "wait for it",
                 job_text(job, "name"));
}

static void await_stop(struct job *job)
{
    job_await(job, has_stopped, job->key.id * MILLISECOND + 2 * CALL_TIMEOUT, on_grace_over);
}

static void delete_record(struct job *job)
{
    struct directory *directory = &job->control->directory;
    char group[NAME_SIZE];
    unsigned index;

    if (directory_group(directory, job_text(job, "name") ?: "")) {
        group_stop(job);
        return;
    }
    const struct daemon_record *record = job_daemon(job, "name");
    if (!record)
        return;
    if (record->group_id && member_name_split(record->name, group, &index) &&
        directory_group(directory, group)) {
        job_fail(job, -EINVAL, "'%s' is a member of the group '%s': `meshctl scale` or stop that",
                 record->name, group);
        return;
    }
    uint64_t grace_ms = record->is_graceful ? job->control->config->meshos->stop_grace_ms : 0;
    if (json_object_get(job->arguments, "grace_ms") &&
        !field_number(job->arguments, "grace_ms", GRACE_MS_MAX, &grace_ms)) {
        job_fail(job, -EINVAL, "a grace is at most 30 days");
        return;
    }
    const struct node_record *owner = directory_owner(directory, record);
    bool waits = grace_ms && !seating_is_lost(job->control, record) &&
                 json_is_true(json_object_get(owner->announcement, "meshos"));
    json_t *transaction = transaction_create();
    if (waits)
        daemon_record_replace(transaction, record, daemon_record_stopping(record, grace_ms));
    else
        daemon_record_delete(transaction, record);
    job->node_id = record->seat.node_id;
    job->key = (struct move_key){.origin = record->origin, .id = grace_ms};
    job_commit(job, transaction, delete_record, waits ? await_stop : on_deleted);
}

void api_stop(struct job *job)
{
    job_sync(job, delete_record);
}

static void on_updated(struct job *job)
{
    job_reply(job, json_pack("{ss}", "name", job_text(job, "name")));
}

static int check_home(struct job *job, const struct daemon_record *record,
                      struct placement_request request, struct error *error)
{
    struct seat seat;

    if (job_flag(job, "force") || seating_is_lost(job->control, record) ||
        meshos_is_away(job->control, record->seat.node_id))
        return 0;
    request.node_id = record->seat.node_id;
    json_t *reason = seating_choose(job->control, &request, &seat, error);
    if (!reason)
        return FAIL(error, error->code, "'%s' would have to move: %s", record->name, error->text);
    json_decref(reason);
    return 0;
}

static void update_record(struct job *job)
{
    const struct daemon_record *record = job_daemon(job, "name");
    struct seating seating;
    struct error error;

    if (!record)
        return;
    seating_init(&seating, job->control, record);
    struct spawn_request request = {.placement = seating.request,
                                    .checkpoint_ms = record->checkpoint_ms,
                                    .blobs = record->blobs,
                                    .copies = record->copies,
                                    .pinned = record->pinned};
    if (wishes_read(job->arguments, &request, &error) < 0 ||
        check_home(job, record, request.placement, &error) < 0) {
        job_refuse(job, &error);
        return;
    }
    json_t *document = daemon_record_document(record);
    json_t *transaction = transaction_create();
    json_object_update_new(document, wishes_to_json(&request));
    daemon_record_replace(transaction, record, document);
    job_commit(job, transaction, update_record, on_updated);
}

void api_update(struct job *job)
{
    job_sync(job, update_record);
}
