/*
 * The worker's side of checkpoints. The control core pulls a snapshot out a slice at a time, at the
 * pace of its disk, and pushes one in the same way. The worker's thread.
 */
#pragma once

#include "dataplane/daemon/resident.h"
#include "dataplane/daemon/snapshot.h"

/* Carries out ORDER_CHECKPOINT_*. */
void checkpoint_obey(struct resident *resident, struct order *order);
void checkpoint_discard(struct resident *resident);

/* Takes over the daemon, which becomes a waiting resident when the last slice has come. */
void revival_begin(struct host *host, struct daemon *daemon, uint64_t epoch);
/* Carries out ORDER_RESTORE. A failure ends the revival. */
void revival_feed(struct host *host, struct order *order);
void revival_cancel(struct host *host, const struct move_key *key);
void revivals_free(struct host *host);
