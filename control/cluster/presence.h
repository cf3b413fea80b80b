/*
 * This node's entry in the store: its record, and its announcement under the lease that says it is
 * alive. The control core's thread.
 */
#pragma once

#include "control/control.h"

struct presence *presence_create(struct control *control);
void presence_destroy(struct presence *presence);

/* The directory has changed, or the store is back. */
void presence_reconcile(struct presence *presence);
void presence_on_outage(struct presence *presence, const struct error *error);
/* Says that the node is leaving and gives the lease back, without waiting for an answer. */
void presence_withdraw(struct presence *presence);
/* 0 unless the node is announced under it. */
int64_t presence_lease(const struct presence *presence);
/* The longest that a change of load takes to show in full in the announcement. */
uint64_t presence_load_delay(const struct presence *presence);
/* A chore of MeshOS's: gives the time until the next. */
uint64_t presence_sample_load(struct control *control);
