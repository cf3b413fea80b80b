/* This node's record in the store, and the lease that says it is alive. The control core's thread.
 */
#pragma once

#include "control/control.h"

struct presence *presence_create(struct control *control);
void presence_destroy(struct presence *presence);

/* The directory has changed, or the store is back. */
void presence_reconcile(struct presence *presence);
void presence_on_outage(struct presence *presence, const struct error *error);
/* Gives the lease back, without waiting for an answer. */
void presence_withdraw(struct presence *presence);
