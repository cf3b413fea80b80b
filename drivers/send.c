/* Takes a worker's payloads to its outboxes, and on from there. No lock, allocation or copy. */
#include "drivers/ethdev.h"
#include "drivers/frame.h"
#include "drivers/port.h"

_Static_assert(WORKERS_MAX <= 64, "loops_waiting has a bit for each worker");

/* NULL for a loop address that no worker has. */
static struct outbox *outbox_of(struct net_queue *queue, const struct path *path)
{
    if (path->port == PORT_LOOP) {
        unsigned worker = (unsigned)path->remote.port - LOOP_BASE_PORT;
        return worker < queue->net->workers ? &queue->loops[worker] : NULL;
    }
    INVARIANT(path->port < queue->net->port_count);
    return &queue->lanes[path->port].outbox;
}

uint8_t *net_reserve(struct net_queue *queue, const struct path *path, bool urgent)
{
    struct outbox *outbox = outbox_of(queue, path);

    if (queue->reserved) {
        rte_pktmbuf_free(queue->reserved);
        queue->reserved = NULL;
    }
    if (UNLIKELY(outbox && !outbox_has_room(queue, outbox, urgent ? OUTBOX_SIZE : OUTBOX_BULK))) {
        queue->counters->tx_backpressure++;
        return NULL;
    }
    queue->reserved = pools_take(&queue->pools, urgent);
    if (UNLIKELY(!queue->reserved)) {
        queue->counters->tx_no_buffer++;
        return NULL;
    }
    /* So that the frame starts on a cache line, where a NIC or a copy reads it fastest. */
    queue->reserved->data_off += ETHERNET_HEADER_SIZE + IP_HEADER_SIZE + UDP_HEADER_SIZE;
    return rte_pktmbuf_mtod(queue->reserved, uint8_t *);
}

static void loop_send(struct net_queue *queue, struct outbox *outbox, struct rte_mbuf *packet)
{
    struct path from = {.remote.port = (uint16_t)(LOOP_BASE_PORT + queue->worker),
                        .port = PORT_LOOP};

    packet_set_path(packet, from);
    outbox_add(queue, outbox, packet, OUTBOX_SIZE);
    queue->loops_waiting |= UINT64_C(1) << (outbox - queue->loops);
}

unsigned loop_transmit(struct net_queue *queue, void *target, struct rte_mbuf **packets,
                       unsigned count)
{
    struct net_queue *to = target;
    unsigned taken = rte_ring_enqueue_burst(to->doorway.loop, (void **)packets, count, NULL);

    if (taken && to != queue)
        net_wake(queue->net, to->worker);
    queue->counters->tx_packets += taken;
    return taken;
}

void net_send(struct net_queue *queue, const struct path *path, size_t length)
{
    struct rte_mbuf *packet = queue->reserved;
    struct outbox *outbox = outbox_of(queue, path);

    INVARIANT(packet && length <= PACKET_MAX);
    queue->reserved = NULL;
    packet_set_length(packet, length);

    if (UNLIKELY(!outbox)) {
        DROP(queue, packet, drop_udp_port);
    } else if (path->port == PORT_LOOP) {
        loop_send(queue, outbox, packet);
    } else if (UNLIKELY(length > queue->lanes[path->port].port->packet_max)) {
        DROP(queue, packet, drop_oversized_packet);
    } else if (queue->lanes[path->port].socket) {
        packet_set_path(packet, *path);
        outbox_add(queue, outbox, packet, OUTBOX_SIZE);
    } else {
        ethdev_send(queue, &queue->lanes[path->port], packet, path->remote);
    }
}

void net_flush(struct net_queue *queue, uint64_t now)
{
    queue->now = now;
    for (unsigned i = 0; i < queue->net->port_count; i++) {
        struct lane *lane = &queue->lanes[i];

        if (!lane->socket)
            ethdev_tend(queue, lane);
        if (lane->outbox.count)
            outbox_push(queue, &lane->outbox);
    }
    for (uint64_t waiting = queue->loops_waiting; waiting; waiting &= waiting - 1) {
        int worker = __builtin_ctzll(waiting);
        struct outbox *outbox = &queue->loops[worker];

        if (outbox->count)
            outbox_push(queue, outbox);
        if (outbox->count == 0)
            queue->loops_waiting &= ~(UINT64_C(1) << worker);
    }
}
