/*
 * Outlets: the readers of a daemon's output ring. The worker's thread.
 *
 * A subscriber opens a flow to the daemon. An edge is the daemon opening one to another daemon, as
 * a producer whose queue is the ring itself. Edges and lossless subscribers keep their unread
 * outputs in the ring, also while they have no flow, and they go along when the daemon moves.
 */
#pragma once

#include "dataplane/daemon/resident.h"

struct outlet {
    struct flow flow;
    struct resident *resident;
    struct edge_route route; /* of a subscriber, only the id is set */
    bool lossless;
    uint64_t position;   /* the last output that it has acknowledged */
    uint64_t held_until; /* the record that must be committed before it starts, or 0 */
    struct log_cursor cursor;
    struct timer timer; /* a subscriber's expiry, or an edge's next try */
    unsigned tries;
    TAILQ_ENTRY(outlet) link;
};

static inline bool outlet_is_edge(const struct outlet *outlet)
{
    return outlet->route.origin != 0;
}

/* outlet.c */
struct outlet *outlet_create(struct resident *resident, const struct flow_handlers *handlers,
                             uint64_t id, uint64_t position);
struct outlet *outlet_find(const struct resident *resident, uint64_t id);
void outlet_destroy(struct outlet *outlet, enum flow_end reason, const struct location *location);
/* Once it is set up. Followers hear of a lossless one, and it starts when they have. */
void outlet_start(struct outlet *outlet);
/* Destroys one that has gone for good. */
void outlet_retire(struct outlet *outlet);
int outlet_on_ack(struct flow *flow, const struct flow_ack *ack);
bool outlet_on_fill(struct flow *flow);

/* The oldest output that must stay in the ring, or UINT64_MAX. */
uint64_t outlets_oldest_needed(const struct resident *resident);
unsigned outlets_count_subscribers(const struct resident *resident);
/* How far the slowest is behind. */
uint64_t outlets_count_unread(const struct resident *resident);
/* Starts those that waited for the log up to `record`. Says whether any still waits. */
bool outlets_greet(struct resident *resident, uint64_t record);
void outlets_wake(struct resident *resident);
void outlets_announce_move(struct resident *resident, const struct location *target);
void outlets_close(struct resident *resident, enum flow_end reason,
                   const struct location *location);
/* The lossless ones, for the hand-over and for syncs. */
void outlets_write(const struct resident *resident, struct buffer *buffer);
bool outlets_read(struct resident *resident, struct reader *reader);

/* subscriber.c */
void subscriber_open(struct resident *resident, struct connection *connection, uint32_t id,
                     const struct flow_request *request);
/* A lossless subscriber that is expected to come back. */
void subscriber_await(struct resident *resident, uint64_t id, uint64_t position);

/* edge.c */
void edge_create(struct resident *resident, const struct edge_route *route, uint64_t position);
/* Makes these the daemon's edges. A new one starts with the next output. */
void outlets_set_edges(struct resident *resident, const struct edge_route *routes, size_t count);
void edge_connect(struct outlet *edge);
void outlets_connect_edges(struct resident *resident);
