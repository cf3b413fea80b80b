/*
 * Joins the directory to placement: whose seat is lost, and which to take. The control core's
 * thread.
 */
#pragma once

#include "control/control.h"

/* A placement request for a daemon that exists. It borrows from the record. */
struct seating {
    struct placement_request request;
    uint64_t near[2 * EDGES_MAX];
    uint64_t standbys[MEMBERS_LISTED_MAX];
};

void seating_init(struct seating *seating, const struct control *control,
                  const struct daemon_record *record);
/* Gives {"reason", "detail"}, or NULL. */
json_t *seating_choose(struct control *control, const struct placement_request *request,
                       struct seat *seat, struct error *error);

/*
 * Whether the daemon's node has restarted or gone, or it has crashed. Starting it again costs its
 * state, so going takes two witnesses: the store has seen the node's lease run out, and this node
 * cannot reach it.
 */
bool seating_is_lost(const struct control *control, const struct daemon_record *record);
