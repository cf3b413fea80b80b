/*
 * Numbered records, kept as batches that are ready to send. One thread.
 *
 * It is a producer's queue, a daemon's ring of outputs, a follower's input log and a subscriber's
 * inbox. Memory comes in segments that grow with the log. Those of full size are reused, and an
 * empty log holds none.
 */
#pragma once

#include <meshplane/meshplane.h>

#include "common/chain.h"
#include "dataplane/transport/batch.h"

struct log_segment;

struct event_log {
    /* The last record's sequence. If records are chained, event_log_hash() gives its hash. */
    struct chain head;
    uint64_t horizon; /* that records are added with. Change it only after event_log_seal() */

    uint8_t *at;  /* where the open batch goes on */
    size_t room;  /* in the open batch, or 0 if there is none */
    uint64_t end; /* bytes ever added, which is how places in the log are counted */

    uint64_t unchained; /* the last records, that `head.hash` is yet to cover */
    const uint8_t *unchained_at;

    struct batch open;
    struct log_segment *oldest;
    struct log_segment *newest;
    struct log_segment *spare;
    size_t spare_bytes;
    size_t kept_bytes; /* that its trims usually leave, or 0. A small log has small segments */
    size_t last_size;  /* when it was last emptied */
};

/* A place between two batches. It survives trimming, and then points at the oldest batch. */
struct log_cursor {
    struct log_segment *segment;
    uint64_t place;
};

/* All zeros is an empty log whose first record will be number 1. */
void event_log_free(struct event_log *log);

void event_log_open_batch(struct event_log *log, size_t length);

/* Room for the next record. The caller fills it, and then advances `head`. */
static inline uint8_t *event_log_reserve(struct event_log *log, size_t length)
{
    size_t size = RECORD_HEADER_SIZE + length;

    if (UNLIKELY(log->room < size))
        event_log_open_batch(log, length);
    struct writer record = writer_of(log->at, size);
    log->at += size;
    log->room -= size;
    log->end += size;
    write_u32(&record, (uint32_t)length);
    return write_span(&record, length);
}

/* Adds a record that is not chained. */
static inline void event_log_add(struct event_log *log, const void *data, size_t length)
{
    uint8_t *record = event_log_reserve(log, length);

    copy_bytes(record, data, length);
    log->head.sequence++;
}

/* The same for as many of them as the open batch has room for. Gives how many that was. */
size_t event_log_add_many(struct event_log *log, const struct mesh_bytes *records, size_t count);

/*
 * As event_log_reserve(), for a record that is chained. It is hashed later, with those after it:
 * reading bytes that were only just written would stall, and a loop of its own keeps the chain in
 * registers.
 */
static inline uint8_t *event_log_reserve_chained(struct event_log *log, size_t length)
{
    uint8_t *record = event_log_reserve(log, length);

    if (log->unchained++ == 0)
        log->unchained_at = record - RECORD_HEADER_SIZE;
    log->head.sequence++;
    return record;
}

/* Brings `head.hash` up to date, as sealing does, and gives it. */
uint64_t event_log_hash(struct event_log *log);

/* Adds a whole batch, which must end after the last one. It may overlap it or leave a gap. */
void event_log_add_batch(struct event_log *log, const struct batch *batch);
/* Closes the open batch, if there is one. */
void event_log_seal(struct event_log *log);

/* The sequence of the oldest record, or of the next one if the log is empty. */
uint64_t event_log_oldest(const struct event_log *log);
size_t event_log_size(const struct event_log *log);

/*
 * Drops the oldest segments while `keep_bytes` remain, but no record from `keep_from` on. Says
 * whether `keep_from` is what stopped it.
 */
bool event_log_trim(struct event_log *log, uint64_t keep_from, size_t keep_bytes);

/* Gives back all its memory, if it has no record from `keep_from` on. Cursors stay good. */
void event_log_vacate(struct event_log *log, uint64_t keep_from);

/* Before the batch that holds `sequence`, or the nearest batch that the log has. */
struct log_cursor event_log_seek(struct event_log *log, uint64_t sequence);
/* Takes the next batch, which is valid until the log is trimmed. Seals the open one if need be. */
bool event_log_next(struct event_log *log, struct log_cursor *cursor, struct batch *batch);
