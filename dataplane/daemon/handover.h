/*
 * The hand-over record: the daemon's signed word that, in exactly this state, it passes to this
 * worker. It also brings the outlets that must not miss an output. A worker's thread.
 */
#pragma once

#include "dataplane/daemon/resident.h"

void handover_write(struct buffer *record, const struct resident *resident,
                    const struct move_key *key, const struct location *target,
                    const struct identity *identity);

/* Checks the record against the copy, and leaves `outlets` at the part for outlets_read(). */
int handover_check(struct reader *record, struct daemon *copy, const struct move_key *key,
                   uint64_t node_id, unsigned worker, struct reader *outlets, struct error *error);
