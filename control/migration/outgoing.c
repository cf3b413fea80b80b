/* The source's control core: gets the target's consent, drives its worker, settles the move. */
#include "common/heap.h"
#include "common/log.h"
#include "control/cluster/peers.h"
#include "control/journal/journal.h"
#include "control/lifecycle/lifecycle.h"
#include "control/migration/migration.h"
#include "dataplane/transport/json_fields.h"

enum outgoing_state {
    OUTGOING_INTENDED, /* awaits TakeSnapshot */
    OUTGOING_ASKING,   /* the target */
    OUTGOING_RUNNING,  /* on the worker, which now keeps the deadlines */
    OUTGOING_SETTLING, /* awaits the store's word */
};

struct outgoing {
    struct outcome outcome; /* has the control core and the key */
    struct tenant *tenant;
    enum outgoing_state state;
    struct seat target;
    uint64_t orchestrator; /* its node id */
    uint64_t session;      /* that it spoke on, or 0 */
    uint64_t state_bytes;
    uint64_t pause;
    bool is_protected; /* so its pause goes on until the store has the outcome */
    uint64_t activated_at;
    uint64_t began;
    uint64_t transfer_began;
    uint64_t bytes_per_s;
    bool stop_and_copy;
    json_t *story;
    struct buffer waiting; /* of pointers to jobs */
    struct error failure;
    struct timer deadline;
    TAILQ_ENTRY(outgoing) link;
};

static struct outgoing *find(const struct control *control, const struct move_key *key)
{
    struct outgoing *outgoing;

    TAILQ_FOREACH(outgoing, &control->outgoings, link)
        if (move_key_equal(&outgoing->outcome.key, key))
            break;
    return outgoing;
}

static void destroy(struct outgoing *outgoing)
{
    struct control *control = outgoing->outcome.control;

    if (outgoing->tenant)
        outgoing->tenant->outgoing = NULL;
    calls_forget(&control->calls, outgoing);
    outcome_stop(&outgoing->outcome);
    timer_stop(&control->timers, &outgoing->deadline);
    TAILQ_REMOVE(&control->outgoings, outgoing, link);
    json_decref(outgoing->story);
    buffer_free(&outgoing->waiting);
    free(outgoing);
}

void outgoings_free(struct control *control)
{
    TAILQ_FOREACH_MUTABLE(outgoing, &control->outgoings, link)
        destroy(outgoing);
}

void outgoings_list(const struct control *control, json_t *stories)
{
    const struct outgoing *outgoing;

    TAILQ_FOREACH(outgoing, &control->outgoings, link)
        json_array_append(stories, outgoing->story);
}

unsigned outgoings_count(const struct control *control, unsigned *pending)
{
    const struct outgoing *outgoing;
    unsigned count = 0;

    *pending = 0;
    TAILQ_FOREACH(outgoing, &control->outgoings, link) {
        count++;
        *pending += outgoing->state < OUTGOING_RUNNING;
    }
    return count;
}

static struct connection *to_orchestrator(const struct outgoing *outgoing)
{
    struct session *session =
        endpoint_find(&outgoing->outcome.control->endpoint, outgoing->session);

    return session ? session->connection : NULL;
}

static void tell(const struct outgoing *outgoing, enum move_message type,
                 const struct writer *fields)
{
    struct connection *connection = to_orchestrator(outgoing);

    if (connection && type == MOVE_MIGRATION_FAILED)
        move_send_failure(connection, &outgoing->outcome.key, &outgoing->failure);
    else if (connection)
        move_send(connection, type, &outgoing->outcome.key, fields, NULL, 0);
}

static struct order *order_for(const struct outgoing *outgoing, enum order_type type)
{
    return order_about(type, outgoing->tenant->worker, &outgoing->outcome.key);
}

void outgoing_await(struct outgoing *outgoing, struct job *job, job_step *next)
{
    if (!timer_is_running(&outgoing->deadline)) {
        next(job);
        return;
    }
    job->next = next;
    buffer_append(&outgoing->waiting, &job, sizeof(struct job *));
}

static void release_waiting(struct outgoing *outgoing)
{
    struct job **jobs = (struct job **)outgoing->waiting.data;

    for (size_t i = 0; i < outgoing->waiting.length / sizeof(struct job *); i++)
        jobs[i]->next(jobs[i]);
    outgoing->waiting.length = 0;
}

static void on_store_silent(struct timer *timer)
{
    struct outgoing *outgoing = CONTAINER_OF(timer, struct outgoing, deadline);

    if (outgoing->outcome.commit)
        error_format(&outgoing->failure, -ENOTCONN, "it will be recorded when the store is back");
    tell(outgoing, MOVE_MIGRATION_FAILED, NULL);
    release_waiting(outgoing);
}

/* The orchestrator hears once the store has, so that the same move can be asked for at once. */
static void settle(struct outgoing *outgoing, const struct error *failure)
{
    if (outgoing->state == OUTGOING_SETTLING)
        return;
    outgoing->state = OUTGOING_SETTLING;
    if (failure)
        outgoing->failure = *failure;
    control_after(outgoing->outcome.control, &outgoing->deadline, CALL_TIMEOUT, on_store_silent);
    outcome_write(&outgoing->outcome, !failure);
}

/* Once the worker is running, only it knows whether it is too late to turn back. */
static void abort_move(struct outgoing *outgoing, const struct error *error)
{
    if (outgoing->state != OUTGOING_RUNNING) {
        settle(outgoing, error);
        return;
    }
    struct order *order = order_for(outgoing, ORDER_MOVE_ABORT);
    order->error = *error;
    control_order(outgoing->outcome.control, order);
}

static void on_never_started(struct timer *timer)
{
    struct error error;

    error_format(&error, -ETIMEDOUT, "the orchestrator did not start it in time");
    abort_move(CONTAINER_OF(timer, struct outgoing, deadline), &error);
}

void outgoing_watch_intent(struct control *control, struct tenant *tenant,
                           const struct daemon_record *record)
{
    if (!record->move.id || tenant->outgoing)
        return;
    struct outgoing *outgoing = tenant->outgoing = NEW(struct outgoing);
    outgoing->outcome.control = control;
    outgoing->outcome.key = (struct move_key){record->origin, record->epoch, record->move.id};
    outgoing->tenant = tenant;
    outgoing->is_protected = record->is_protected;
    outgoing->target = record->move.target;
    outgoing->orchestrator = record->move.orchestrator;
    outgoing->bytes_per_s = record->move.bytes_per_s ?: control->config->migration->bytes_per_s;
    outgoing->stop_and_copy = record->move.stop_and_copy;
    const struct node_record *target =
        directory_node(&control->directory, outgoing->target.node_id);
    outgoing->story = story_begin(control, record->name, control_name(control),
                                  target ? target->name : NULL, record->move.reason);
    control->counters.migrations_initiated++;
    control->moves_by_reason[MAX(move_reason_index(record->move.reason), 0)]++;
    outgoing->began = control_now(control);
    TAILQ_INSERT_TAIL(&control->outgoings, outgoing, link);
    control_after(control, &outgoing->deadline, 2 * CALL_TIMEOUT, on_never_started);
}

static void on_started(struct order *order)
{
    struct outgoing *outgoing = find(order->argument, &order->key);

    if (outgoing && outgoing->tenant && order->error.code)
        settle(outgoing, &order->error);
}

static void on_target_answered(void *argument, json_t *result, const struct error *error)
{
    struct outgoing *outgoing = argument;
    struct control *control = outgoing->outcome.control;
    const struct node_record *node = directory_seat_node(&control->directory, &outgoing->target);
    struct error failure;

    if (outgoing->state != OUTGOING_ASKING)
        return;
    const char *stuck = outgoing->tenant ? journal_problem(control, outgoing->tenant->origin,
                                                           outgoing->tenant->worker)
                                         : NULL;
    if (stuck) {
        error_format(&failure, -EIO, "%s. With a standby, `meshctl promote` gets it away", stuck);
        abort_move(outgoing, &failure);
        return;
    }
    if (error || !node) {
        error_format(&failure, error ? error->code : -ENOTCONN, "the target did not accept it: %s",
                     error ? error->text : "it has restarted");
        abort_move(outgoing, &failure);
        return;
    }
    struct order *order = order_for(outgoing, ORDER_MOVE_START);
    order->start.identity = outgoing->tenant->identity;
    order->start.target =
        (struct location){outgoing->outcome.key.epoch + 1, outgoing->tenant->life, 0, node->node_id,
                          outgoing->target.worker,         node->contacts};
    order->start.bytes_per_s = outgoing->bytes_per_s;
    order->start.stop_and_copy = outgoing->stop_and_copy;
    story_enter(outgoing->story, MOVE_SNAPSHOT);
    order->done = on_started;
    order->argument = control;
    outgoing->state = OUTGOING_RUNNING;
    outgoing->transfer_began = control_now(control);
    control_order(control, order);
}

static void on_measured(struct order *order)
{
    struct control *control = order->argument;
    struct outgoing *outgoing = find(control, &order->key);
    const struct daemon_status *status = ORDER_ITEMS(order, struct daemon_status);
    uint8_t sealed[SEALED_SEED_SIZE];

    if (!outgoing || outgoing->state != OUTGOING_ASKING)
        return;
    const struct node_record *node = directory_seat_node(&control->directory, &outgoing->target);
    if (!node || !identity_seal(&outgoing->tenant->identity, node->public_key, sealed)) {
        on_target_answered(outgoing, NULL, &(struct error){-ENOTCONN, "it has restarted"});
        return;
    }
    peers_call(
        control, node, "node.accept",
        json_pack("{so so so sI sI}", "origin", id_to_json(order->key.origin), "move",
                  id_to_json(order->key.id), "sealed_key", bytes_to_json(sealed, sizeof(sealed)),
                  "snapshot_bytes", (json_int_t)status->snapshot_bytes, "memory_bytes",
                  (json_int_t)status->state_charged_bytes + (json_int_t)status->ring_used_bytes),
        CALL_TIMEOUT, on_target_answered, outgoing);
}

static void ask_target(struct outgoing *outgoing)
{
    struct control *control = outgoing->outcome.control;
    const struct outgoing *other;
    uint64_t running = 0;

    TAILQ_FOREACH(other, &control->outgoings, link)
        running += other->state == OUTGOING_ASKING || other->state == OUTGOING_RUNNING;
    if (running >= control->config->migration->max_outgoing) {
        abort_move(
            outgoing,
            &(struct error){-EBUSY,
                            "its node is at its max_outgoing moves: try again when one has ended"});
        return;
    }
    timer_stop(&control->timers, &outgoing->deadline);
    outgoing->state = OUTGOING_ASKING;
    struct order *order = order_for(outgoing, ORDER_INSPECT);
    buffer_append(&order->data, &(struct daemon_status){.origin = order->key.origin},
                  sizeof(struct daemon_status));
    order->done = on_measured;
    order->argument = control;
    control_order(control, order);
}

/* The intent was stored before TakeSnapshot was sent, so a current directory has it. */
static void on_take_snapshot(struct job *job)
{
    struct control *control = job->control;
    struct outgoing *outgoing = find(control, &job->key);
    struct session *session = endpoint_find(&control->endpoint, job->caller.session);

    if (outgoing && outgoing->orchestrator != job->caller.peer.node_id) {
        control->counters.drop_foreign_migration++;
    } else if (outgoing && session) {
        outgoing->session = job->caller.session;
        uint64_t delay =
            outgoing->state == OUTGOING_INTENDED ? lifecycle_delay_move(job, on_take_snapshot) : 0;
        if (delay) {
            control_after(control, &outgoing->deadline, delay, on_never_started);
            return;
        }
        if (outgoing->state == OUTGOING_INTENDED)
            ask_target(outgoing);
    } else if (session) {
        move_send_failure(session->connection, &job->key,
                          &(struct error){-ENOENT, "its node finds no such move in the store"});
    }
    job_drop(job);
}

void outgoing_on_message(struct control *control, struct session *session,
                         const struct move_key *key, enum move_message type, struct reader *body)
{
    struct outgoing *outgoing = find(control, key);
    struct error error;

    if (type == MOVE_TAKE_SNAPSHOT) {
        struct caller caller = {&control->endpoint, session->terms.local_id, 0,
                                session->terms.peer};
        struct job *job = job_create(control, &caller, NULL);
        job->key = *key;
        job_try_sync(job, on_take_snapshot);
    } else if (!outgoing || !outgoing->tenant) {
        return;
    } else if (outgoing->session != session->terms.local_id) {
        control->counters.drop_foreign_migration++;
    } else if (type == MOVE_CUTOVER_NOTIFY) {
        control_order(control, order_for(outgoing, ORDER_MOVE_CUTOVER));
    } else if (type == MOVE_MIGRATION_FAILED) {
        move_read_failure(body, &error);
        abort_move(outgoing, &error);
    }
}

void outgoings_on_session_ended(struct control *control, const struct session *session)
{
    TAILQ_FOREACH_MUTABLE(outgoing, &control->outgoings, link)
        if (outgoing->tenant && outgoing->session == session->terms.local_id)
            abort_move(outgoing, &(struct error){-ENOTCONN, "the orchestrator was lost"});
}

static void note_pause(struct outgoing *outgoing, uint64_t pause)
{
    outgoing->pause = pause;
    json_object_set_new(outgoing->story, "pause_us",
                        json_integer((json_int_t)howmany(pause, MICROSECOND)));
}

void outgoing_on_report(struct control *control, const struct order *report)
{
    static const enum move_message news[] = {
        [MOVE_TRANSFER] = MOVE_SNAPSHOT_READY, [MOVE_RESTORE] = MOVE_SNAPSHOT_READY,
        [MOVE_REPLAY] = MOVE_RESTORE_COMPLETE, [MOVE_CUTOVER] = MOVE_REPLAY_COMPLETE,
        [MOVE_COMPLETE] = MOVE_ACTIVATE_ACK,
    };
    struct outgoing *outgoing = find(control, &report->key);
    enum move_phase phase = report->progress.phase;
    WRITER_ON_STACK(fields, 16);

    if (!outgoing)
        return;
    if (phase > MOVE_COMPLETE) {
        settle(outgoing, &report->error);
        return;
    }
    outgoing->state_bytes = report->progress.state_bytes;
    story_enter(outgoing->story, phase);
    json_object_update_new(outgoing->story,
                           json_pack("{sI sI}", "state_bytes", (json_int_t)outgoing->state_bytes,
                                     "sent_bytes", (json_int_t)report->progress.sent_bytes));
    if (phase == MOVE_REPLAY)
        json_object_set_new(
            outgoing->story, "transfer_us",
            json_integer(
                (json_int_t)((control_now(control) - outgoing->transfer_began) / MICROSECOND)));
    write_u64(&fields, report->progress.sent_bytes);
    write_u64(&fields, outgoing->state_bytes);
    tell(outgoing, news[phase], &fields);
    if (phase != MOVE_COMPLETE)
        return;
    note_pause(outgoing, report->progress.pause);
    outgoing->activated_at = outgoing->is_protected ? control_now(control) : 0;
    settle(outgoing, NULL);
}

static void note_completion(struct control *control, const struct outgoing *outgoing)
{
    struct histograms *histograms = &control->histograms;

    observe_migration_duration_seconds(histograms,
                                       (double)(control_now(control) - outgoing->began) / SECOND);
    observe_migration_pause_seconds(histograms, (double)outgoing->pause / SECOND);
    observe_migration_checkpoint_size_bytes(histograms, (double)outgoing->state_bytes);
    balancer_on_moved(control);
}

static void on_settled(struct order *order)
{
    struct control *control = order->argument;
    struct outgoing *outgoing = find(control, &order->key);
    WRITER_ON_STACK(fields, 16);

    if (outgoing->activated_at)
        note_pause(outgoing, outgoing->pause + control_now(control) - outgoing->activated_at);
    write_u64(&fields, outgoing->state_bytes);
    write_u64(&fields, outgoing->pause);
    story_end(control, outgoing->story, order->committed ? NULL : &outgoing->failure);
    ++*(order->committed ? &control->counters.migrations_completed
                         : &control->counters.migrations_failed);
    tell(outgoing, order->committed ? MOVE_CLEANUP_COMPLETE : MOVE_MIGRATION_FAILED, &fields);
    release_waiting(outgoing);
    if (order->committed)
        note_completion(control, outgoing);
    destroy(outgoing);
}

void outgoing_reconcile(struct control *control, struct tenant *tenant,
                        const struct daemon_record *record)
{
    struct outgoing *outgoing = tenant->outgoing;

    if (!outgoing || record_intends(record, &outgoing->outcome.key))
        return;
    bool lives = record && record->life == tenant->life && record->taken_over <= tenant->epoch &&
                 !(record->has_crashed && record->epoch == tenant->epoch);
    /* A directory that was away may have missed the commit and show a still later owner. */
    bool committed = lives && record->epoch > tenant->epoch;
    if (!lives)
        error_format(&outgoing->failure, -ENOENT,
                     "it was stopped, crashed, or was given up for lost");
    if (committed)
        log_info("'%s' has moved away", record->name);
    else if (lives)
        log_warning("the move of '%s' failed: %s", record->name, outgoing->failure.text);

    struct order *order = order_for(outgoing, lives ? ORDER_MOVE_SETTLE : ORDER_REMOVE);
    order->committed = committed;
    order->done = on_settled;
    order->argument = control;
    outgoing->state = OUTGOING_SETTLING;
    outcome_stop(&outgoing->outcome);
    outgoing->tenant = NULL;
    tenant->outgoing = NULL;
    control_order(control, order);
}

void outgoing_cancel(struct outgoing *outgoing)
{
    abort_move(outgoing, &(struct error){-ECANCELED, "it was cancelled"});
}

bool outgoing_was_cancelled(const struct control *control, const struct move_key *key)
{
    const struct outgoing *outgoing = find(control, key);

    return outgoing && outgoing->failure.code == -ECANCELED;
}
