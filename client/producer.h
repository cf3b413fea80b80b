/* A producer: a queue of numbered events, kept until the daemon acknowledges them. */
#pragma once

#include "client/attachment.h"

/* A caller that says MESH_MORE for ever still has its events sent this often. */
#define PRODUCER_STEP_BYTES (64 * KIB)

struct mesh_producer {
    struct attachment attachment;
    struct event_log queue;
    struct log_cursor cursor;
    uint64_t acknowledged;
    uint64_t acknowledged_at;
    bool is_throttled;
    uint64_t stepped_at;   /* places in the queue */
    uint64_t full_at;      /* 0 until a daemon has answered, and so always for a group */
    struct router *router; /* for a group */
};

/* None of these steps the client. `origin` is that of a group's member, or else 0. */
struct mesh_producer *producer_create(struct mesh_client *client, const char *daemon,
                                      uint64_t origin);
void producer_destroy(struct mesh_producer *producer);
/* Goes on from its first unacknowledged event. Gives MESH_DISCONTINUITY. */
int producer_resume(struct mesh_producer *producer, struct error *notice);

static inline uint64_t producer_unacknowledged(const struct mesh_producer *producer)
{
    return producer->queue.head.sequence - producer->acknowledged;
}
