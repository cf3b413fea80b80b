/* A subscriber: an inbox of batches, each verified against the chain before any of it is given. */
#pragma once

#include "client/attachment.h"

struct mesh_subscriber {
    struct attachment attachment;
    struct event_log inbox; /* its head's sequence is the last output received */
    struct log_cursor cursor;
    uint64_t stepped_at;
    struct timer acknowledgement;

    uint64_t given;      /* the sequence of the last output that the caller got */
    uint64_t given_hash; /* at the end of the last batch that was verified */
    bool has_start;
    bool has_hash;
    bool broken;

    /* The batch that is being read. A group's subscriber never has one. */
    struct reader records;
    uint64_t next;
    uint64_t horizon;
    struct buffer parent_hashes;
    const uint64_t *parent_hash;

    /* The outputs of the call that waits for a batch. A batch that fits goes straight there. */
    struct mesh_output *offer;
    size_t offer_count;

    struct merger *merger; /* for a group */
};

/* Neither steps the client. `origin` is that of a group's member, or else 0. */
struct mesh_subscriber *subscriber_create(struct mesh_client *client, const char *daemon,
                                          uint64_t origin, uint64_t from, uint8_t flow_flags);
void subscriber_destroy(struct mesh_subscriber *subscriber);
/* Gets a batch ready to read, without waiting: 0, -EAGAIN, or what mesh_receive() fails with. */
int subscriber_advance(struct mesh_subscriber *subscriber);
