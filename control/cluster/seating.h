/* Joins the directory to placement: whose seat is lost, and which to take. The control core's
 * thread. */
#pragma once

#include "control/control.h"

#define DAEMON_PENDING_FORMAT \
    "'%s' has lost its node and awaits another: `meshctl explain %s` says what is in the way"

/* A placement request for a daemon that exists. It borrows from the record. */
struct seating {
    struct placement_request request;
    uint64_t near[2 * EDGES_MAX];
};

void seating_init(struct seating *seating, const struct control *control,
                  const struct daemon_record *record);
/* Gives {"reason", "detail"}, or NULL. */
json_t *seating_choose(struct control *control, const struct placement_request *request,
                       struct seat *seat, struct error *error);

/*
 * Whether the daemon's node has restarted or gone. Starting it again costs its state, so going
 * takes two witnesses: the store has seen the node's lease run out, and this node cannot reach it.
 */
bool seating_is_lost(const struct control *control, const struct daemon_record *record);
