/*
 * The control cores' part in a move. A node may play any of the three roles, or all of them, and
 * they talk through its sessions either way. The control core's thread.
 *
 * The daemon's record decides who owns it. The orchestrator adds the intent. The move ends when
 * one compare-and-swap removes that again: an abort, which only the source writes and only if it
 * has sent no producer on, or a commit, which source and target both write once the target has
 * taken the hand-over. Everyone then acts on what the directory shows.
 */
#pragma once

#include "control/cluster/tenants.h"

/* migration.c */
int migration_on_message(struct control *control, struct session *session, enum move_message type,
                         struct reader *body);
void migration_on_session_ended(struct control *control, struct session *session);
void migration_free(struct control *control);

static inline bool record_intends(const struct daemon_record *record, const struct move_key *key)
{
    return record && record->epoch == key->epoch && record->move.id == key->id;
}

/* Writes the outcome of a move, again and again until its owner stops it. */
struct outcome {
    struct control *control;
    struct move_key key;
    bool commit;
    struct timer timer;
};

void outcome_write(struct outcome *outcome, bool commit);
void outcome_stop(struct outcome *outcome);

/* orchestrator.c. The first is the method "migrate". */
void orchestration_start(struct job *job);
void orchestration_on_message(struct control *control, struct session *session,
                              const struct move_key *key, enum move_message type,
                              struct reader *body);
void orchestrations_on_session_ended(struct control *control, const struct session *session);
void orchestrations_free(struct control *control);

/* outgoing.c: the source. */
void outgoing_watch_intent(struct control *control, struct tenant *tenant,
                           const struct daemon_record *record);
void outgoing_reconcile(struct control *control, struct tenant *tenant,
                        const struct daemon_record *record);
void outgoing_on_message(struct control *control, struct session *session,
                         const struct move_key *key, enum move_message type, struct reader *body);
void outgoing_on_report(struct control *control, const struct order *report);
void outgoings_on_session_ended(struct control *control, const struct session *session);
/* Appends the story of each. */
void outgoings_list(const struct control *control, json_t *stories);
/* `pending` is how many of them their target has yet to accept. */
unsigned outgoings_count(const struct control *control, unsigned *pending);
void outgoings_free(struct control *control);
/* Too late once the daemon has been handed over. The worker knows by its next answer. */
void outgoing_cancel(struct outgoing *outgoing);
bool outgoing_was_cancelled(const struct control *control, const struct move_key *key);
/* Runs the step once the move is over, or the store has been waited for long enough. */
void outgoing_await(struct outgoing *outgoing, struct job *job, job_step *next);

/* cancel.c */
job_step api_cancel, api_node_cancel;

/* incoming.c: the target. The first is the method "node.accept". */
void incoming_accept(struct job *job);
void incoming_reconcile(struct control *control, uint64_t origin,
                        const struct daemon_record *record);
void incoming_on_report(struct control *control, const struct order *report);
void incomings_free(struct control *control);

/* history.c. A story is what `meshctl migrations` shows of one move. */
extern const char *const move_reasons[MOVE_REASONS];
/* -1 if it is none of those. */
int move_reason_index(const char *reason);
json_t *story_begin(const struct control *control, const char *name, const char *from,
                    const char *to, const char *reason);
void story_enter(json_t *story, enum move_phase phase);
/* Keeps it for an hour, or until newer ones push it out. */
void story_end(struct control *control, json_t *story, const struct error *failure);
job_step api_migrations, api_node_migrations;

/* balancer.c */
void balancer_start(struct control *control);
void balancer_free(struct control *control);
/* A chore of MeshOS's: gives the time until the next. */
uint64_t balancer_round(struct control *control);
/* The action that follows a wish of the policy's. */
void balancer_move(struct job *action, uint64_t node_id);
/* Drops the cooldowns that keep daemons on that node, or off it. */
void balancer_forget(struct control *control, uint64_t node_id);
/* A daemon has come or gone, so for a while the announced load is not this node's. */
void balancer_on_moved(struct control *control);
bool balancer_knows_load(const struct control *control);
/* As announced: the share of the node's time that one worker, or with WORKERS_MAX all, is busy. */
double node_load(const struct node_record *node, unsigned worker);
