/* Packets that wait, in order, for a port or a ring to take them. One worker. */
#pragma once

#include <rte_mbuf.h>

#include "drivers/tuning.h"

struct net_queue;

/* Gives how many packets it took from the front. It has sent them, or counted them as drops. */
typedef unsigned outbox_sink(struct net_queue *queue, void *target, struct rte_mbuf **packets,
                             unsigned count);

struct outbox {
    unsigned count;
    uint64_t stuck_at; /* 0 unless the sink is refusing */
    outbox_sink *sink;
    void *target;
    struct rte_mbuf *packets[OUTBOX_SIZE];
};

/* Offers the packets to the sink. If it has taken none for STUCK_TIMEOUT, they are dropped. */
void outbox_push(struct net_queue *queue, struct outbox *outbox);
/* Takes the packet, and drops it if `limit` are waiting already. */
void outbox_add(struct net_queue *queue, struct outbox *outbox, struct rte_mbuf *packet,
                unsigned limit);
void outbox_clear(struct outbox *outbox);

/* Pushes a whole burst at once, so that a long turn does not look like a slow port. */
static inline bool outbox_has_room(struct net_queue *queue, struct outbox *outbox, unsigned limit)
{
    if (outbox->count >= BURST_MAX)
        outbox_push(queue, outbox);
    return outbox->count < limit;
}
