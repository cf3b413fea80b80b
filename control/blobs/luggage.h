/*
 * A daemon's luggage is the bytes of its blobs, for a kind that reads them. A worker never touches
 * a disk, so they are loaded here before each order that makes the daemon, and go behind the
 * settings in that order's data. The control core's thread.
 */
#pragma once

#include "control/job.h"

/* Whether a daemon of that kind has any. False if this node lacks the kind. */
bool luggage_is_needed(const struct control *control, const char *kind);
/*
 * False if the job has the luggage, or needs none. Else this fetches and reads it, and then runs
 * `again`, or fails the job.
 */
bool luggage_awaits(struct job *job, const char *kind, json_t *blobs, job_step *again);

static inline void luggage_pack(const struct buffer *luggage, struct order *order)
{
    buffer_append(&order->data, luggage->data, luggage->length);
}

/* A daemon that could not move or start again without the blob, or NULL. */
const struct daemon_record *luggage_owner(struct control *control, const char *digest);
