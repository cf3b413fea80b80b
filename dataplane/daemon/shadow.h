/*
 * What a standby holds: a snapshot of the daemon, and the input log from there on. It computes
 * nothing until it is woken. A worker's thread.
 *
 * It is built from entries, whether they come from the active or from a journal. Between any two it
 * can be woken, so a sync is kept aside until it has ended.
 */
#pragma once

#include "dataplane/daemon/host.h"
#include "dataplane/daemon/snapshot.h"
#include "dataplane/transport/following.h"

struct shadow {
    struct host *host;
    struct daemon_spec spec;
    struct buffer settings;

    struct restorer copy; /* its daemon is NULL while it holds nothing */
    struct spool changes; /* of a sync that has ended, and that the copy has yet to take */
    uint64_t life;
    uint64_t epoch;  /* whose log this is a part of */
    uint64_t record; /* that the copy is at, with those changes */
    struct event_log log;
    uint64_t position; /* of the daemon's inputs, at the end of the log */
    uint64_t keep_from;

    bool syncing;
    struct sync_begin sync;
    struct buffer sync_readers;
    struct restorer sync_copy;
    struct spool sync_changes;

    bool waking;
    bool diverged; /* replay gave other outputs than the active did */
    struct log_cursor cursor;
};

/* Drops all that it holds. That leaves a new shadow: the first three fields, and zeros. */
void shadow_clear(struct shadow *shadow);
int shadow_take(struct shadow *shadow, enum follow_message type, struct reader *body,
                struct error *error);
void shadow_abandon_sync(struct shadow *shadow);

/* Each does a bounded part, and gives 1 while there is more. After a failure it holds nothing. */
int shadow_absorb(struct shadow *shadow, struct error *error);
/*
 * Restores the kind's own state and replays the log. It takes no entry afterwards. -EINTR says that
 * restore() has failed, and that the shadow is as it was.
 */
int shadow_wake(struct shadow *shadow, struct error *error);

static inline bool shadow_is_current(const struct shadow *shadow)
{
    return shadow->copy.daemon && shadow->life == shadow->spec.life;
}
