/* `migrate` in a standby group: moving a standby, or the active by promoting one. */
#include "control/groups/groups.h"
#include "control/migration/migration.h"
#include "dataplane/transport/json_fields.h"

#define SYNC_TIMEOUT (3600 * SECOND)

static const struct standby_record *moved_standby(struct job *job)
{
    const struct daemon_record *record =
        directory_daemon(&job->control->directory, job->key.origin);

    for (unsigned i = 0; record && i < record->standby_count; i++)
        if (record->standbys[i].id == job->key.id)
            return &record->standbys[i];
    return NULL;
}

static bool has_synced_or_gone(struct job *job)
{
    const struct standby_record *standby = moved_standby(job);

    return !standby || standby->in_sync;
}

static void report_move(struct job *job)
{
    const struct standby_record *standby = moved_standby(job);

    if (!standby || !standby->in_sync) {
        job_fail(job, -ENOTCONN,
                 "'%s' did not get in sync there: `meshctl groups` shows where it is",
                 job_text(job, "name"));
        return;
    }
    json_object_set_new(job->result, "duration_ms", json_integer(job_age(job, MILLISECOND)));
    job_reply_with_result(job);
}

static void await_sync(struct job *job)
{
    job_await(job, has_synced_or_gone, SYNC_TIMEOUT, report_move);
}

static json_t *place_successor(struct job *job, const struct daemon_record *record,
                               const struct standby_record *old, struct seat *seat)
{
    const struct node_record *node = job_text(job, "to") ? job_node(job, "to") : NULL;
    uint64_t worker = (uint64_t)WORKER_ANY;
    struct error error;

    if (job_text(job, "to") && !node)
        return NULL;
    if (json_object_get(job->arguments, "worker") &&
        !field_number(job->arguments, "worker", INT32_MAX, &worker)) {
        job_fail(job, -EINVAL, "a worker is a number from 0");
        return NULL;
    }
    for (unsigned i = 0; i < record->standby_count; i++) {
        if (record->standbys[i].index == old->index && record->standbys[i].is_leaving) {
            job_fail(job, -EBUSY, "'%s' is moving: try again when the move has ended",
                     job_text(job, "name"));
            return NULL;
        }
    }
    json_t *reason =
        in_sync_place(job->control, record, node ? node->node_id : 0, (int)worker, seat, &error);
    if (!reason)
        job_fail(job, error.code, "cannot move '%s': %s", job_text(job, "name"), error.text);
    return reason;
}

/* A second copy is synced beside it, and then takes its place. */
static void move_standby(struct job *job, const struct daemon_record *record,
                         const struct standby_record *old)
{
    const struct directory *directory = &job->control->directory;
    const struct node_record *from = directory_node(directory, old->seat.node_id);
    struct standby_record successor;
    struct seat seat;
    json_t *reason = place_successor(job, record, old, &seat);

    if (!reason)
        return;
    json_decref(reason);
    successor = standby_enrol(old->index, &seat);
    json_t *document = daemon_record_document(record);
    json_t *members = json_object_get(document, "members");
    json_object_set_new(json_array_get(members, (size_t)(old - record->standbys)), "leaving",
                        json_true());
    json_t *added = standbys_to_json(&successor, 1);
    json_array_extend(members, added);
    json_decref(added);
    json_t *transaction = transaction_create();
    daemon_record_replace(transaction, record, document);
    job->key = (struct move_key){record->origin, record->epoch, successor.id};
    json_decref(job->result);
    job->result = json_pack("{ss ss? ss si sI si si}", "name", job_text(job, "name"), "from",
                            from ? from->name : NULL, "to",
                            directory_seat_node(directory, &seat)->name, "worker", seat.worker,
                            "epoch", (json_int_t)record->epoch, "state_bytes", 0, "pause_us", 0);
    job_commit(job, transaction, orchestration_start, await_sync);
}

/* Two members never share a node, so the active goes to a standby's by changing places with it. */
static bool is_promotion(struct job *job, const struct daemon_record *record)
{
    const struct node_record *to =
        directory_node_named(&job->control->directory, job_text(job, "to") ?: "");
    struct error error;
    struct seat seat;

    if (job_text(job, "to") || json_object_get(job->arguments, "worker"))
        return to && record_standby_on(record, to->node_id);
    json_t *reason = in_sync_place(job->control, record, 0, WORKER_ANY, &seat, &error);
    json_decref(reason);
    return !reason;
}

bool promote_takes_move(struct job *job)
{
    struct directory *directory = &job->control->directory;
    const char *name = job_text(job, "name") ?: "";
    const struct daemon_record *record = directory_daemon_named(directory, name);
    char group[NAME_SIZE];
    unsigned index;

    if (!record && member_name_split(name, group, &index) &&
        (record = directory_daemon_named(directory, group)) && record->is_protected) {
        for (unsigned i = 0; i < record->standby_count; i++) {
            if (record->standbys[i].index == index && !record->standbys[i].is_leaving) {
                move_standby(job, record, &record->standbys[i]);
                return true;
            }
        }
        if (index != record->active_index)
            return false;
        json_object_set_new(job->arguments, "name", json_string(group));
    }
    if (!record || !record->standby_count || !is_promotion(job, record))
        return false;
    job_relay_to_owner(job, "node.yield");
    return true;
}
