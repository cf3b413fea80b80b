/* The source's control core: it gets the target's consent, drives its worker, and settles the move.
 */
#include "common/heap.h"
#include "common/log.h"
#include "control/cluster/peers.h"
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
    free(outgoing);
}

void outgoings_free(struct control *control)
{
    TAILQ_FOREACH_MUTABLE(outgoing, &control->outgoings, link)
        destroy(outgoing);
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

static void on_store_silent(struct timer *timer)
{
    struct outgoing *outgoing = CONTAINER_OF(timer, struct outgoing, deadline);

    if (outgoing->outcome.commit)
        error_format(&outgoing->failure, -ENOTCONN, "it will be recorded when the store is back");
    tell(outgoing, MOVE_MIGRATION_FAILED, NULL);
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
    outgoing->target = record->move.target;
    outgoing->orchestrator = record->move.orchestrator;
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
    if (error || !node) {
        error_format(&failure, error ? error->code : -ENOTCONN, "the target did not accept it: %s",
                     error ? error->text : "it has restarted");
        abort_move(outgoing, &failure);
        return;
    }
    struct order *order = order_for(outgoing, ORDER_MOVE_START);
    order->start.identity = outgoing->tenant->identity;
    order->start.target = (struct location){outgoing->outcome.key.epoch + 1, outgoing->tenant->life,
                                            node->node_id, outgoing->target.worker, node->contacts};
    order->done = on_started;
    order->argument = control;
    outgoing->state = OUTGOING_RUNNING;
    control_order(control, order);
}

static void ask_target(struct outgoing *outgoing)
{
    struct control *control = outgoing->outcome.control;
    const struct move_key *key = &outgoing->outcome.key;
    const struct node_record *node = directory_seat_node(&control->directory, &outgoing->target);
    uint8_t sealed[SEALED_SEED_SIZE];

    timer_stop(&control->timers, &outgoing->deadline);
    outgoing->state = OUTGOING_ASKING;
    if (!node || !identity_seal(&outgoing->tenant->identity, node->public_key, sealed)) {
        on_target_answered(outgoing, NULL, &(struct error){-ENOTCONN, "it has restarted"});
        return;
    }
    peers_call(control, node, "node.accept",
               json_pack("{so so so}", "origin", id_to_json(key->origin), "move",
                         id_to_json(key->id), "sealed_key",
                         bytes_to_json(sealed, SEALED_SEED_SIZE)),
               CALL_TIMEOUT, on_target_answered, outgoing);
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

void outgoing_on_report(struct control *control, const struct order *report)
{
    struct outgoing *outgoing = find(control, &report->key);
    enum move_phase phase = report->progress.phase;

    if (!outgoing)
        return;
    if (phase == MOVE_REPLAY) {
        tell(outgoing, MOVE_RESTORE_COMPLETE, NULL);
    } else if (phase == MOVE_CUTOVER) {
        tell(outgoing, MOVE_REPLAY_COMPLETE, NULL);
    } else if (phase == MOVE_COMPLETE) {
        outgoing->state_bytes = report->progress.state_bytes;
        outgoing->pause = report->progress.pause;
        tell(outgoing, MOVE_ACTIVATE_ACK, NULL);
        settle(outgoing, NULL);
    } else {
        settle(outgoing, &report->error);
    }
}

static void on_settled(struct order *order)
{
    struct outgoing *outgoing = find(order->argument, &order->key);
    WRITER_ON_STACK(fields, 16);

    write_u64(&fields, outgoing->state_bytes);
    write_u64(&fields, outgoing->pause);
    tell(outgoing, order->committed ? MOVE_CLEANUP_COMPLETE : MOVE_MIGRATION_FAILED, &fields);
    destroy(outgoing);
}

void outgoing_reconcile(struct control *control, struct tenant *tenant,
                        const struct daemon_record *record)
{
    struct outgoing *outgoing = tenant->outgoing;

    if (!outgoing || record_intends(record, &outgoing->outcome.key))
        return;
    bool lives = record && record->life == tenant->life;
    /* A directory that was away may have missed the commit and show a still later owner. */
    bool committed = lives && record->epoch > tenant->epoch;
    if (!lives)
        error_format(&outgoing->failure, -ENOENT, "it was stopped, or given up for lost");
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
