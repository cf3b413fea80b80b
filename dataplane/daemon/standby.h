/*
 * A standby on its worker: it keeps a shadow of the active, confirms what is safe with it, and on
 * the control core's word becomes the active. A daemon that recovers from its journal passes
 * through the same. The worker's thread.
 *
 * It hears only the one epoch that its control core names. That is what fences an old active, which
 * can acknowledge nothing without it.
 */
#pragma once

#include "dataplane/daemon/host.h"
#include "dataplane/transport/following.h"

/* Carries out an order from ORDER_STAND_BY to ORDER_PROMOTE. Says whether it has kept the order. */
bool standby_obey(struct host *host, struct order *order);
bool standby_is_waking(const struct host *host, uint64_t origin);
void standbys_free(struct host *host);

/* The lane's hooks. */
void standby_receive(struct host *host, struct connection *connection, const struct move_key *key,
                     enum follow_message type, struct reader *body);
void standbys_disconnect(struct host *host, struct connection *connection);
