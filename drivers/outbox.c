#include "drivers/outbox.h"

#include "drivers/port.h"

void outbox_push(struct net_queue *queue, struct outbox *outbox)
{
    unsigned taken = outbox->sink(queue, outbox->target, outbox->packets, outbox->count);

    outbox->count -= taken;
    if (LIKELY(outbox->count == 0)) {
        outbox->stuck_at = 0;
        return;
    }
    if (taken > 0)
        memmove(outbox->packets, outbox->packets + taken,
                outbox->count * sizeof(struct rte_mbuf *));
    if (taken > 0 || outbox->stuck_at == 0) {
        outbox->stuck_at = queue->now + STUCK_TIMEOUT;
    } else if (queue->now >= outbox->stuck_at) {
        /* The deadline stays, so later packets don't wait either until the sink takes one. */
        queue->counters->drop_port_stuck += outbox->count;
        outbox_clear(outbox);
    }
}

void outbox_add(struct net_queue *queue, struct outbox *outbox, struct rte_mbuf *packet,
                unsigned limit)
{
    if (LIKELY(outbox->count < limit))
        outbox->packets[outbox->count++] = packet;
    else
        DROP(queue, packet, drop_port_full);
}

void outbox_clear(struct outbox *outbox)
{
    rte_pktmbuf_free_bulk(outbox->packets, outbox->count);
    outbox->count = 0;
}
