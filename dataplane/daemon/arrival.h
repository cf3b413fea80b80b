/*
 * The target's side of a move. The worker's thread.
 *
 * The copy follows the source with its outputs held back. A valid hand-over makes it a waiting
 * resident, which serves once it is sure to be the owner: when the store says so, or when a flow
 * shows the move's ticket, which only the source's redirect can have revealed.
 */
#pragma once

#include "dataplane/daemon/host.h"

/* Carries out ORDER_MOVE_EXPECT. */
int arrival_expect(struct host *host, const struct order *order, struct error *error);
/* Drops what has come of that move so far, if anything. */
void arrival_cancel(struct host *host, const struct move_key *key);
void arrivals_free(struct host *host);

/* The lane's hooks. */
void arrival_receive(struct host *host, struct connection *connection, const struct move_key *key,
                     enum move_message type, struct reader *body);
void arrivals_disconnect(struct host *host, struct connection *connection);
