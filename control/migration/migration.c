/* What the three roles share: sorting their messages, and writing a move's outcome. */
#include "control/migration/migration.h"

/* Long enough for a write to be answered, and short enough not to keep a paused daemon waiting. */
#define OUTCOME_RETRY (250 * MILLISECOND)

int migration_on_message(struct control *control, struct session *session, enum move_message type,
                         struct reader *body)
{
    struct move_key key;

    move_key_read(body, &key);
    if (body->failed)
        return -EPROTO;
    /* The orchestrator is the side that dialed. */
    if (session->terms.peer.role != ROLE_NODE)
        control->counters.drop_foreign_migration++;
    else if (session->terms.dialed)
        orchestration_on_message(control, session, &key, type, body);
    else
        outgoing_on_message(control, session, &key, type, body);
    return 0;
}

void migration_on_session_ended(struct control *control, struct session *session)
{
    if (!session->connection || session->terms.peer.role != ROLE_NODE)
        return;
    orchestrations_on_session_ended(control, session);
    outgoings_on_session_ended(control, session);
}

void migration_free(struct control *control)
{
    orchestrations_free(control);
    outgoings_free(control);
    incomings_free(control);
    balancer_free(control);
    json_decref(control->history);
}

static void write_outcome(struct timer *timer)
{
    struct outcome *outcome = CONTAINER_OF(timer, struct outcome, timer);
    struct control *control = outcome->control;
    const struct daemon_record *record = directory_daemon(&control->directory, outcome->key.origin);

    control_after(control, timer, OUTCOME_RETRY, write_outcome);
    if (!record_intends(record, &outcome->key))
        return;
    json_t *document = daemon_record_document(record);
    json_object_del(document, "move");
    if (outcome->commit) {
        json_object_set_new(document, "epoch", json_integer((json_int_t)record->epoch + 1));
        json_object_set_new(document, "seat", seat_to_json(&record->move.target));
        json_object_set(document, "placement",
                        json_object_get(json_object_get(record->extras, "move"), "placement"));
    }
    json_t *transaction = transaction_create();
    daemon_record_replace(transaction, record, document);
    store_request(control->store, STORE_COMMIT, transaction, CALL_TIMEOUT, NULL, NULL);
}

void outcome_write(struct outcome *outcome, bool commit)
{
    if (timer_is_running(&outcome->timer))
        return;
    outcome->commit = commit;
    write_outcome(&outcome->timer);
}

void outcome_stop(struct outcome *outcome)
{
    timer_stop(&outcome->control->timers, &outcome->timer);
}
