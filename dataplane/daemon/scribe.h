/*
 * The worker's end of a journal. Entries gather in a block while the control core has the one
 * before written and synced, so the slower the disk, the more one sync commits. The worker's
 * thread.
 */
#pragma once

#include "dataplane/daemon/host.h"
#include "dataplane/transport/following.h"

/* How far its owner had come. */
struct receipt {
    uint64_t round; /* of the owner's, which tells a late receipt from a current one */
    uint64_t record;
    uint64_t bytes;
};

struct scribe {
    /* The owner's to set. It hears of a receipt when all that was added before it is on disk. */
    void (*written)(void *owner, const struct receipt *receipt);
    void *owner;
    struct receipt receipt;
    bool continues;       /* what the disk holds already, which is otherwise discarded */
    uint64_t since_whole; /* bytes since the last whole snapshot ended */

    struct host *host;
    struct move_key key; /* its origin, and an id that no other scribe of the worker has */
    bool in_whole;
    STAILQ_HEAD(, block) blocks; /* the first is being written, if any is */
    struct block *open;
    bool writing;
    struct buffer spare;
    struct timer flush;
};

struct scribe *scribe_create(struct host *host, uint64_t origin);
void scribe_destroy(struct scribe *scribe);
/* The body is `head`, unless that is NULL, and then `tail`. Set `receipt` to match afterwards. */
void scribe_add(struct scribe *scribe, enum follow_message type, const struct writer *head,
                const void *tail, size_t tail_length);
/* Carries out ORDER_JOURNAL_WRITTEN. */
void scribe_on_written(struct host *host, struct order *order);

/* The next entry of a block, or false at its end or if it is malformed. */
bool entry_read(struct reader *block, enum follow_message *type, struct reader *body);
