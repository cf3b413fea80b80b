/* A worker's bursts on an ethdev. No lock, no allocation, no copy and no system call. */
#include <rte_ethdev.h>

#include "drivers/ethdev.h"
#include "drivers/frame.h"
#include "drivers/memif_guard.h"
#include "drivers/tap.h"

static bool has_queue(const struct net_queue *queue, const struct ethdev *ethdev)
{
    return queue->worker < ethdev->plan.queues;
}

static bool enter(struct ethdev *ethdev)
{
    return !ethdev->guard || memif_guard_enter(ethdev->guard);
}

static void leave(struct ethdev *ethdev)
{
    if (ethdev->guard)
        memif_guard_leave(ethdev->guard);
}

/* Never waits for room, or one slow worker would stop the queue for all the others. */
static void cross(struct net_queue *queue, unsigned worker, struct rte_mbuf **packets,
                  unsigned count)
{
    struct rte_ring *ring = queue->net->queues[worker]->doorway.crossing;
    unsigned taken = rte_ring_enqueue_burst(ring, (void **)packets, count, NULL);

    net_wake(queue->net, worker);
    rte_pktmbuf_free_bulk(packets + taken, count - taken);
    queue->counters->rx_crossed += taken;
    queue->counters->drop_crossing_full += count - taken;
}

unsigned ethdev_receive(struct net_queue *queue, struct lane *lane, struct rte_mbuf **packets,
                        unsigned room)
{
    struct ethdev *ethdev = lane->port->ethdev;
    struct rte_mbuf *strays[BURST_MAX]; /* a run of packets for one other worker */
    unsigned stray_count = 0;
    unsigned stray_worker = 0;
    unsigned kept = 0;

    if (!has_queue(queue, ethdev) || !enter(ethdev))
        return 0;
    unsigned count = rte_eth_rx_burst(ethdev->id, (uint16_t)queue->worker, packets, (uint16_t)room);
    leave(ethdev);

    for (unsigned i = 0; UNLIKELY(queue->tap) && i < count; i++)
        tap_frame(queue->tap, lane->port->index, 0, packets[i]);
    for (unsigned i = 0; i < count; i++)
        rte_prefetch0(rte_pktmbuf_mtod(packets[i], void *));
    for (unsigned i = 0; i < count; i++) {
        unsigned worker = frame_receive(queue, lane, packets[i]);

        if (LIKELY(worker == queue->worker)) {
            packets[kept++] = packets[i];
        } else if (worker == NO_WORKER) {
            rte_pktmbuf_free(packets[i]);
        } else {
            if (stray_count && worker != stray_worker) {
                cross(queue, stray_worker, strays, stray_count);
                stray_count = 0;
            }
            stray_worker = worker;
            strays[stray_count++] = packets[i];
        }
    }
    if (stray_count)
        cross(queue, stray_worker, strays, stray_count);
    return kept;
}

void ethdev_send(struct net_queue *queue, struct lane *lane, struct rte_mbuf *packet,
                 struct address to)
{
    const struct port *port = lane->port;
    uint32_t next_hop = port_has_on_subnet(port, to.ip) ? to.ip : port->config.gateway;

    if (UNLIKELY(next_hop == 0)) {
        DROP(queue, packet, drop_no_route);
        return;
    }
    frame_wrap_udp(port, queue->worker, packet, to);
    arp_send_to(queue, lane, packet, next_hop);
}

/* A frame is gone once it is sent, so it is copied first, and taken back if it is not. */
static unsigned transmit_tapped(struct net_queue *queue, const struct port *port,
                                struct rte_mbuf **packets, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        struct tap before = *queue->tap;
        tap_frame(queue->tap, port->index, CAPTURE_SENT, packets[i]);
        if (rte_eth_tx_burst(port->ethdev->id, (uint16_t)queue->worker, packets + i, 1) == 0) {
            *queue->tap = before;
            return i;
        }
    }
    return count;
}

unsigned ethdev_transmit(struct net_queue *queue, void *target, struct rte_mbuf **packets,
                         unsigned count)
{
    struct lane *lane = target;
    struct ethdev *ethdev = lane->port->ethdev;
    /* A memif's guard knows of its link sooner than net_maintain() does. */
    bool up = ethdev->guard ? enter(ethdev)
                            : atomic_load_explicit(&ethdev->link_up, memory_order_relaxed);

    if (UNLIKELY(!up)) {
        queue->counters->drop_link_down += count;
        rte_pktmbuf_free_bulk(packets, count);
        return count;
    }
    unsigned taken = UNLIKELY(queue->tap) ? transmit_tapped(queue, lane->port, packets, count)
                                          : rte_eth_tx_burst(ethdev->id, (uint16_t)queue->worker,
                                                             packets, (uint16_t)count);
    leave(ethdev);
    lane->sent |= taken > 0;
    queue->counters->tx_packets += taken;
    return taken;
}

unsigned ethdev_relay(struct net_queue *queue, void *target, struct rte_mbuf **packets,
                      unsigned count)
{
    struct lane *lane = target;
    unsigned taken = rte_ring_enqueue_burst(lane->relay, (void **)packets, count, NULL);

    if (taken)
        net_wake(queue->net, queue->worker % lane->port->ethdev->plan.queues);
    queue->counters->tx_crossed += taken;
    return taken;
}

/* These have an outbox of their own, so that the queue's owner cannot crowd them out. */
static void send_relayed(struct net_queue *queue, struct lane *lane)
{
    struct outbox *outbox = &lane->relayed;

    outbox->count += rte_ring_sc_dequeue_burst(
        lane->relay, (void **)outbox->packets + outbox->count, OUTBOX_BULK - outbox->count, NULL);
    if (outbox->count)
        outbox_push(queue, outbox);
}

static void follow_link(struct net_queue *queue, struct lane *lane)
{
    struct ethdev *ethdev = lane->port->ethdev;
    unsigned ups = atomic_load_explicit(&ethdev->link_ups, memory_order_acquire);
    unsigned losses = atomic_load_explicit(&ethdev->link_losses, memory_order_relaxed);

    queue->counters->link_losses += losses - lane->losses_seen;
    lane->losses_seen = losses;
    if (lane->ups_seen != ups) {
        lane->ups_seen = ups;
        lane->announcements_due = losses ? ARP_REANNOUNCEMENTS : 1;
        lane->announce_at = 0;
    }
    if (lane->announcements_due && queue->now >= lane->announce_at) {
        lane->announcements_due--;
        lane->announce_at = queue->now + ARP_ANNOUNCE_GAP;
        arp_announce(queue, lane);
    }
}

static void tick(struct net_queue *queue, struct lane *lane)
{
    struct ethdev *ethdev = lane->port->ethdev;

    if (queue->worker == 0)
        follow_link(queue, lane);
    /* Many drivers free sent mbufs only during a later send, which an empty pool would prevent. */
    if (!lane->sent && !lane->cannot_reclaim && ethdev->plan.holds_mbufs)
        lane->cannot_reclaim =
            rte_eth_tx_done_cleanup(ethdev->id, (uint16_t)queue->worker, 0) == -ENOTSUP;
    lane->sent = false;
    lane->next_tick = queue->now + ETHDEV_TICK;
}

void ethdev_tend(struct net_queue *queue, struct lane *lane)
{
    if (UNLIKELY(lane->questions.count))
        arp_follow_up(queue, lane);
    if (!has_queue(queue, lane->port->ethdev))
        return;
    if (lane->relay)
        send_relayed(queue, lane);
    if (UNLIKELY(queue->now >= lane->next_tick))
        tick(queue, lane);
}
