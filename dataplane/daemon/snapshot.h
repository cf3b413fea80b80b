/*
 * A daemon's state at one instant, as a stream of bytes that is made and taken in a little at a
 * time while daemons go on running. docs/protocol.md has the layout. A worker's thread.
 *
 * Only the producers' positions and a kind's own snapshot() are copied in one piece.
 */
#pragma once

#include "common/spool.h"
#include "dataplane/daemon/daemon.h"

#define SNAPSHOT_VERSION 1
#define SNAPSHOT_HEAD_SIZE (8 + 8 * (16 + MESH_TIMERS_MAX))
#define CHANGE_HEADER_SIZE 8
#define CHANGE_DELETES UINT32_MAX /* in place of a value's length */

enum snapshot_scope {
    SNAPSHOT_MOVE,    /* all, with the ring of outputs */
    SNAPSHOT_WHOLE,   /* all but that ring */
    SNAPSHOT_CHANGES, /* as the whole, with only the managed state that has changed since */
    SNAPSHOT_SYNC,    /* as that, with the outputs since */
};

static inline bool scope_has_ring(enum snapshot_scope scope)
{
    return scope == SNAPSHOT_MOVE || scope == SNAPSHOT_SYNC;
}

static inline bool scope_is_changes(enum snapshot_scope scope)
{
    return scope == SNAPSHOT_CHANGES || scope == SNAPSHOT_SYNC;
}

/* What a standby has had. All zeros is nothing. */
struct sync_base {
    bool exists;
    uint64_t output; /* the last */
    struct change_base managed;
};

static inline void sync_base_drop(struct sync_base *base)
{
    base->exists = false;
    change_base_drop(&base->managed);
}

struct snapshot {
    struct daemon *daemon;
    enum snapshot_scope scope;
    uint64_t size; /* exact, unless it has only changes */
    struct buffer ready;
    size_t taken; /* of `ready` */

    struct log_cursor ring;
    uint64_t ring_end;
    uint64_t ring_next; /* the oldest output that it still needs, or UINT64_MAX */
    struct buffer opaque;
    size_t opaque_taken;
    struct spool aside; /* deletions, and records as they were before a write */
    bool advancing;     /* the scan's records go straight to `ready` */
    struct scan scan;
};

/* SNAPSHOT_CHANGES becomes SNAPSHOT_WHOLE if they are not fit. Call snapshot_end() either way. */
int snapshot_begin(struct snapshot *snapshot, struct daemon *daemon, enum snapshot_scope scope,
                   size_t limit, struct error *error);
/* Takes SNAPSHOT_SYNC if it can, and else SNAPSHOT_MOVE. It becomes the base. */
int snapshot_begin_sync(struct snapshot *snapshot, struct daemon *daemon, struct sync_base *base,
                        size_t limit, struct error *error);
void snapshot_end(struct snapshot *snapshot);
/* Up to `most` bytes, valid until the next input. Only a snapshot of changes gives fewer early. */
struct reader snapshot_read(struct snapshot *snapshot, size_t most);
bool snapshot_is_done(const struct snapshot *snapshot);

/* Bytes that writes have put aside for it. */
static inline size_t snapshot_backlog(const struct snapshot *snapshot)
{
    return snapshot->aside.length;
}

/* What a snapshot's head says. */
struct snapshot_head {
    enum snapshot_scope scope;
    unsigned told;
    struct chain chain;
    uint64_t horizon;
    uint64_t life_start;
    uint64_t position;
    uint64_t time;
    uint64_t random;
    uint64_t events;
    uint64_t errors;
    uint64_t timers_fired;
    uint64_t timers[MESH_TIMERS_MAX];
    uint64_t managed_seed;
    uint64_t managed_count;
    uint64_t producer_count;
    uint64_t ring_size;
    uint64_t opaque_size;
};

/* Builds a daemon that is fresh from daemon_create(). After a failure, destroy the daemon. */
struct restorer {
    struct daemon *daemon;
    size_t limit;   /* of each snapshot */
    bool may_adopt; /* another daemon's snapshot gives its kind's state, and nothing else */

    unsigned snapshots;
    bool has_head;
    struct snapshot_head head; /* whose last three count down */
    struct buffer partial;
    struct buffer opaque;
};

int restorer_feed(struct restorer *restorer, const uint8_t *data, size_t length,
                  struct error *error);
/* The snapshot has ended. Snapshots of changes may follow, unless it was the `last`. */
int restorer_finish(struct restorer *restorer, bool last, struct error *error);
/* What the last does: gives the kind its own state, and so makes the daemon ready to run. */
int restorer_conclude(struct restorer *restorer, struct error *error);
void restorer_free(struct restorer *restorer);

void snapshot_head_write(struct writer *writer, const struct snapshot_head *head);
/* Gives the version. */
uint32_t snapshot_head_read(struct reader *reader, struct snapshot_head *head);
