/* The node that was asked for a move: it stores the intent, paces the source, and answers. */
#include "common/heap.h"
#include "control/cluster/peers.h"
#include "control/cluster/seating.h"
#include "control/groups/groups.h"
#include "control/migration/migration.h"
#include "dataplane/transport/json_fields.h"

/* The most phases that pass between two of the source's messages, and one to spare. */
#define SILENT_PHASES_MAX 5

struct orchestration {
    struct control *control;
    struct job *job; /* whose result is the answer, so far */
    uint64_t session;
    uint64_t started_at;
    bool activated;
    struct timer deadline;
    TAILQ_ENTRY(orchestration) link;
};

static void destroy(struct orchestration *orchestration)
{
    timer_stop(&orchestration->control->timers, &orchestration->deadline);
    TAILQ_REMOVE(&orchestration->control->orchestrations, orchestration, link);
    free(orchestration);
}

static void fail(struct orchestration *orchestration, int code, const char *reason)
{
    struct job *job = orchestration->job;

    if (orchestration->activated)
        job_fail(job, code,
                 "'%s' is serving on its new node, but the store has not confirmed that: %s",
                 job_text(job, "name"), reason);
    else
        job_fail(job, code, "the move of '%s' failed: %s", job_text(job, "name"), reason);
    destroy(orchestration);
}

static void on_deadline(struct timer *timer)
{
    fail(CONTAINER_OF(timer, struct orchestration, deadline), -ETIMEDOUT,
         "the source has gone silent. `meshctl ls` shows where the daemon is");
}

static void expect_progress(struct orchestration *orchestration)
{
    struct control *control = orchestration->control;

    control_after(control, &orchestration->deadline,
                  SILENT_PHASES_MAX * control->config->daemons->move_phase_ms * MILLISECOND,
                  on_deadline);
}

static void on_intent_stored(struct job *job)
{
    struct control *control = job->control;
    const struct daemon_record *record = directory_daemon(&control->directory, job->key.origin);
    struct session *session = record ? peers_session(control, record->seat.node_id) : NULL;

    if (!session || !record_intends(record, &job->key)) {
        job_fail(job, -ENOTCONN, "the move of '%s' failed: it was stopped, or its node was lost",
                 job_text(job, "name"));
        return;
    }
    struct orchestration *orchestration = NEW(struct orchestration);
    orchestration->control = control;
    orchestration->job = job;
    orchestration->session = session->terms.local_id;
    orchestration->started_at = control_now(control);
    TAILQ_INSERT_TAIL(&control->orchestrations, orchestration, link);
    expect_progress(orchestration);
    move_send(session->connection, MOVE_TAKE_SNAPSHOT, &job->key, NULL, NULL, 0);
}

/* Gives the placement's reason, or fails the job. */
static json_t *choose_target(struct job *job, const struct daemon_record *record,
                             struct seat *target)
{
    const struct node_record *node = NULL;
    struct seating seating;
    struct error error;
    uint64_t worker;

    seating_init(&seating, job->control, record);
    seating.request.moving = true;
    if (json_object_get(job->arguments, "worker")) {
        if (!field_number(job->arguments, "worker", INT32_MAX, &worker)) {
            job_fail(job, -EINVAL, "a worker is a number from 0");
            return NULL;
        }
        seating.request.worker = (int)worker;
        seating.request.node_id = record->seat.node_id;
    }
    if (json_object_get(job->arguments, "to") && !(node = job_node(job, "to")))
        return NULL;
    if (node)
        seating.request.node_id = node->node_id;
    json_t *reason = seating_choose(job->control, &seating.request, target, &error);
    if (!reason)
        job_fail(job, error.code, "cannot move '%s': %s", record->name, error.text);
    return reason;
}

/* How the move is to go, as the intent has it. Fails the job if that is wrongly asked. */
static json_t *read_manner(struct job *job)
{
    const char *reason = job_text(job, "reason") ?: "operator";
    uint64_t rate = 0;

    if (move_reason_index(reason) < 0)
        job_fail(job, -EINVAL, "'%.60s' is no reason for a move", reason);
    else if (json_object_get(job->arguments, "bytes_per_s") &&
             (!field_number(job->arguments, "bytes_per_s", MOVE_RATE_MAX, &rate) ||
              rate < MOVE_RATE_MIN))
        job_fail(job, -EINVAL, "a rate is from %zu to %zu bytes a second", MOVE_RATE_MIN,
                 MOVE_RATE_MAX);
    else
        return json_pack("{ss sI sb}", "reason", reason, "bytes_per_s", (json_int_t)rate,
                         "stop_and_copy", job_flag(job, "stop_and_copy"));
    return NULL;
}

static void store_intent(struct job *job)
{
    struct directory *directory = &job->control->directory;
    const struct daemon_record *record = job_daemon(job, "name");
    struct seat target;

    if (!record || !job_require_settled(job, record))
        return;
    json_t *intent = read_manner(job);
    json_t *reason = intent ? choose_target(job, record, &target) : NULL;
    if (!reason) {
        json_decref(intent);
        return;
    }
    job->key = (struct move_key){record->origin, record->epoch, random_id()};
    json_decref(job->result);
    job->result = json_pack("{ss ss ss si sI}", "name", record->name, "from",
                            directory_owner(directory, record)->name, "to",
                            directory_seat_node(directory, &target)->name, "worker", target.worker,
                            "epoch", (json_int_t)record->epoch + 1);
    json_t *document = daemon_record_document(record);
    json_object_set_new(document, "move", intent);
    json_object_update_new(intent, json_pack("{so so so so}", "placement", reason, "id",
                                             id_to_json(job->key.id), "orchestrator",
                                             id_to_json(job->control->node_id), "target",
                                             seat_to_json(&target)));
    json_t *transaction = transaction_create();
    daemon_record_replace(transaction, record, document);
    job_commit(job, transaction, store_intent, on_intent_stored);
}

static void on_source_answered(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;

    if (error)
        job_fail(job, error->code, "cannot move '%s', since its node is unreachable: %s",
                 job_text(job, "name"), error->text);
    else
        store_intent(job);
}

/* Only the source can withdraw an intent, so none is stored for a source that does not answer. */
static void reach_source(struct job *job)
{
    const struct daemon_record *record = promote_takes_move(job) ? NULL : job_daemon(job, "name");

    if (record && job_require_settled(job, record))
        peers_call(job->control, directory_owner(&job->control->directory, record), "node.ping",
                   json_object(), CALL_TIMEOUT, on_source_answered, job);
}

void orchestration_start(struct job *job)
{
    job_sync(job, reach_source);
}

static void complete(struct orchestration *orchestration, struct reader *body)
{
    struct job *job = orchestration->job;
    uint64_t state_bytes = read_u64(body);
    uint64_t pause = read_u64(body);
    uint64_t duration = control_now(job->control) - orchestration->started_at;

    json_object_set_new(job->result, "state_bytes", json_integer((json_int_t)state_bytes));
    json_object_set_new(job->result, "pause_us",
                        json_integer((json_int_t)howmany(pause, MICROSECOND)));
    json_object_set_new(job->result, "duration_ms",
                        json_integer((json_int_t)howmany(duration, MILLISECOND)));
    job_reply_with_result(job);
    destroy(orchestration);
}

static void tell_caller(const struct orchestration *orchestration, enum move_phase phase,
                        struct reader *body)
{
    const struct job *job = orchestration->job;
    struct session *session = endpoint_find(&orchestration->control->endpoint, job->caller.session);
    uint64_t sent = read_u64(body);
    uint64_t total = read_u64(body);

    if (session && job_flag(job, "progress"))
        calls_notify(session, "progress",
                     json_pack("{ss sI sI}", "phase",
                               move_phase_name(
                                   phase == MOVE_TRANSFER && sent == total ? MOVE_RESTORE : phase),
                               "sent_bytes", (json_int_t)sent, "state_bytes", (json_int_t)total));
}

void orchestration_on_message(struct control *control, struct session *session,
                              const struct move_key *key, enum move_message type,
                              struct reader *body)
{
    struct orchestration *orchestration;
    struct error error;

    TAILQ_FOREACH(orchestration, &control->orchestrations, link)
        if (move_key_equal(&orchestration->job->key, key))
            break;
    if (!orchestration)
        return;
    if (orchestration->session != session->terms.local_id) {
        control->counters.drop_foreign_migration++;
        return;
    }
    expect_progress(orchestration);
    if (type == MOVE_SNAPSHOT_READY || type == MOVE_RESTORE_COMPLETE) {
        tell_caller(orchestration, type == MOVE_SNAPSHOT_READY ? MOVE_TRANSFER : MOVE_REPLAY, body);
    } else if (type == MOVE_REPLAY_COMPLETE) {
        move_send(session->connection, MOVE_CUTOVER_NOTIFY, key, NULL, NULL, 0);
        tell_caller(orchestration, MOVE_CUTOVER, body);
    } else if (type == MOVE_ACTIVATE_ACK) {
        orchestration->activated = true;
    } else if (type == MOVE_CLEANUP_COMPLETE) {
        complete(orchestration, body);
    } else if (type == MOVE_MIGRATION_FAILED) {
        move_read_failure(body, &error);
        fail(orchestration, error.code, error.text);
    }
}

void orchestrations_on_session_ended(struct control *control, const struct session *session)
{
    struct error error;

    error_format(&error, -ENOTCONN, "%s. `meshctl ls` shows where the daemon is",
                 session->reason.text);
    TAILQ_FOREACH_MUTABLE(orchestration, &control->orchestrations, link)
        if (orchestration->session == session->terms.local_id)
            fail(orchestration, error.code, error.text);
}

void orchestrations_free(struct control *control)
{
    TAILQ_FOREACH_MUTABLE(orchestration, &control->orchestrations, link)
        destroy(orchestration);
}
