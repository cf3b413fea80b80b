/*
 * Keeping a copy of a daemon in step with it: a snapshot, and then the input log from that point.
 * The feed is at the daemon and the follower at the copy. Neither knows how its bytes travel, or
 * what the copy is for. A worker's thread.
 */
#pragma once

#include "dataplane/daemon/chunks.h"
#include "dataplane/daemon/snapshot.h"

struct feed {
    struct daemon *daemon;
    struct snapshot snapshot;
    struct transfer transfer;
    size_t chunk_size;
    struct event_log *inputs;
    struct log_pin pin;
    struct log_cursor cursor;
    uint64_t start;    /* the place in the log that the snapshot is at */
    uint64_t sent;     /* the last record */
    uint64_t replayed; /* bytes of the log that the follower has confirmed */
};

/* Begins the snapshot and starts the log. After a failure too, call feed_stop(). */
int feed_start(struct feed *feed, struct daemon *daemon, size_t snapshot_limit, size_t chunk_size,
               struct error *error);
void feed_stop(struct feed *feed);
bool feed_next_chunk(struct feed *feed, struct chunk *chunk);
bool feed_next_inputs(struct feed *feed, struct batch *batch);
/* The follower has replayed `bytes` of the log, up to record `sequence`. False if impossible. */
bool feed_confirm(struct feed *feed, uint64_t sequence, uint64_t bytes);

/* How many bytes of the log the follower has yet to replay. */
static inline size_t feed_lag(const struct feed *feed)
{
    return feed->inputs ? feed->inputs->end - feed->start - feed->replayed : 0;
}

struct follower {
    struct daemon *daemon; /* fresh from daemon_create(), and the caller's to destroy */
    struct transfer transfer;
    struct restorer restorer;
    uint64_t sequence; /* of the last record replayed */
    uint64_t bytes;
};

/* Gives 1 once the daemon is restored, and 0 before. */
int follower_take_chunk(struct follower *follower, const struct chunk *chunk, size_t limit,
                        struct error *error);
/* `keep_from` is the oldest output that the daemon still has, which the copy keeps too. */
int follower_take_inputs(struct follower *follower, const struct batch *batch, uint64_t keep_from,
                         struct error *error);
void follower_stop(struct follower *follower);
