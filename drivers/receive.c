/* Gathers a worker's burst from its ports and rings. No lock, no allocation and no copy. */
#include "drivers/ethdev.h"
#include "drivers/port.h"
#include "drivers/socket.h"

/* The sources are the ports, the worker's two rings, and its ingests' sockets. */
#define RING_SOURCES 2

static unsigned receive_from(struct net_queue *queue, unsigned source, struct rte_mbuf **packets,
                             unsigned room)
{
    unsigned ports = queue->net->port_count;

    if (UNLIKELY(source >= ports + RING_SOURCES))
        return socket_receive(queue, queue->ingests[source - ports - RING_SOURCES], packets, room);
    if (source >= ports) {
        struct rte_ring *ring = source == ports ? queue->doorway.loop : queue->doorway.crossing;
        return rte_ring_sc_dequeue_burst(ring, (void **)packets, room, NULL);
    }
    struct lane *lane = &queue->lanes[source];
    return lane->socket ? socket_receive(queue, lane->socket, packets, room)
                        : ethdev_receive(queue, lane, packets, room);
}

/* Plain mbufs of one pool go back as they are, which is far quicker than freeing each. */
static void take_back_lent(struct net_queue *queue)
{
    struct rte_mempool *pool = queue->lent[0]->pool;
    bool are_alike = true;

    for (unsigned i = 0; i < queue->lent_count; i++)
        are_alike &= queue->lent[i]->pool == pool && queue->lent[i]->nb_segs == 1 &&
                     RTE_MBUF_DIRECT(queue->lent[i]) && rte_mbuf_refcnt_read(queue->lent[i]) == 1;
    if (LIKELY(are_alike))
        rte_mempool_put_bulk(pool, (void **)queue->lent, queue->lent_count);
    else
        rte_pktmbuf_free_bulk(queue->lent, queue->lent_count);
}

unsigned net_receive(struct net_queue *queue, struct datagram datagrams[BURST_MAX], uint64_t now)
{
    unsigned sources = queue->net->port_count + RING_SOURCES + queue->ingest_count;
    unsigned count = 0;

    queue->now = now;
    if (queue->lent_count)
        take_back_lent(queue);

    /* A full burst ends the round, and the next one starts with the source that missed out. */
    for (unsigned i = 0; i < sources && count + RX_BURST_STEP <= BURST_MAX; i++) {
        unsigned room = RTE_ALIGN_FLOOR(BURST_MAX - count, RX_BURST_STEP);

        count += receive_from(queue, queue->next_source, queue->lent + count, room);
        if (++queue->next_source == sources)
            queue->next_source = 0;
    }

    for (unsigned i = 0; i < count; i++) {
        struct rte_mbuf *packet = queue->lent[i];

        datagrams[i] = (struct datagram){
            .data = rte_pktmbuf_mtod(packet, uint8_t *),
            .length = packet->data_len,
            .from = packet_path(packet),
        };
    }
    queue->lent_count = count;
    queue->counters->rx_packets += count;
    return count;
}
