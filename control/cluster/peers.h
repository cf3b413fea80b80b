/*
 * Keeps a session with every node of the directory, this one included, on the best path that
 * works. The workers are told which session reaches which node. The control core's thread.
 */
#pragma once

#include "control/control.h"

struct peer_link {
    struct control *control;
    uint64_t node_id;
    uint64_t incarnation;
    struct session_user user;
    struct session *session;
    struct session *better;  /* being dialed, on paths that the node prefers */
    struct session *retired; /* replaced by a better one, and ended once nothing needs it */
    struct timer timer;
    unsigned tries;

    /* The heartbeat's. */
    uint64_t heard_at;
    uint64_t rtt; /* smoothed, or 0 */
    enum health health;
};

/* The node's record has changed. */
void peers_reconcile(struct control *control, uint64_t node_id);
/* The node has dialed this one, so it is worth dialing back without delay. */
void peers_on_sign_of_life(struct control *control, uint64_t node_id);
void peers_free(struct control *control);

/* NULL unless it is open. */
struct session *peers_session(const struct control *control, uint64_t node_id);
/* Like calls_send(). It dials first if it must. */
void peers_call(struct control *control, const struct node_record *node, const char *method,
                json_t *arguments, uint64_t timeout, call_done *done, void *argument);
