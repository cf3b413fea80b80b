#include "drivers/pools.h"

#include <rte_errno.h>
#include <stdio.h>

#include "drivers/ethdev.h"
#include "drivers/port.h"
#include "drivers/xdp_pool.h"

struct demand {
    unsigned workers;
    unsigned receive;
    unsigned send;
    unsigned buffer_size;
};

struct object_name {
    char text[RTE_MEMPOOL_NAMESIZE];
};

/* DPDK wants each pool and ring named, and no two alike. */
static struct object_name fresh_name(void)
{
    static atomic_uint serial;
    struct object_name name;

    (void)snprintf(name.text, sizeof(name.text), "mesh%u", atomic_fetch_add(&serial, 1));
    return name;
}

int pools_fail(struct error *error, const char *what)
{
    return FAIL(error, -ENOMEM,
                "DPDK has no memory left for %s. Give it more with -m or more hugepages, or use "
                "fewer workers",
                what);
}

/* Adds every place where one worker's mbufs can sit, so that reception never runs out. */
static void add_worker(struct demand *demand, const struct net *net, unsigned worker)
{
    demand->workers++;
    demand->receive += 2 * BURST_MAX + (net->has_ethdev && net->workers > 1) * CROSSING_RING_SIZE;
    demand->receive += net->queues[worker]->ingest_count * BURST_MAX;
    demand->send += LOOP_RING_SIZE + OUTBOX_BULK * MIN(net->workers, 4);

    for (unsigned i = 0; i < net->port_count; i++) {
        const struct ethdev *ethdev = net->ports[i].ethdev;

        demand->send += OUTBOX_SIZE;
        if (!ethdev) {
            demand->receive += BURST_MAX;
            continue;
        }
        demand->buffer_size = MAX(demand->buffer_size, ethdev->plan.buffer_size);
        if (worker >= ethdev->plan.queues) {
            demand->send += RELAY_RING_SIZE + BURST_MAX;
        } else if (ethdev->plan.holds_mbufs) {
            demand->receive += ethdev->rx_descriptors + 2 * BURST_MAX; /* some refill in bulk */
            demand->send += ethdev->tx_descriptors;
        }
    }
}

static struct rte_mempool *pool_create(unsigned count, unsigned cache, unsigned size, int numa_node)
{
    return rte_pktmbuf_pool_create(fresh_name().text, count, cache, 0,
                                   (uint16_t)(RTE_PKTMBUF_HEADROOM + size), numa_node);
}

static int create_on_node(struct net *net, int numa_node, unsigned mbufs, struct error *error)
{
    struct pools *pools = &net->pools[numa_node];
    struct demand demand = {.buffer_size = BUFFER_SIZE};
    /* Any worker may free an mbuf, and so keep it in a cache that holds half as much again. */
    unsigned cached = net->workers * POOL_CACHE * 2;

    for (unsigned worker = 0; worker < net->workers; worker++)
        if (net->queues[worker]->numa_node == numa_node)
            add_worker(&demand, net, worker);

    unsigned receive = MAX(mbufs, demand.receive + cached);
    unsigned send = mbufs ? mbufs : demand.send + cached;
    unsigned send_cache = MIN(POOL_CACHE, send / (4 * net->workers));

    pools->receive = pool_create(receive, POOL_CACHE, demand.buffer_size, numa_node);
    pools->send = pool_create(send, send_cache, BUFFER_SIZE, numa_node);
    pools->reserve = pool_create(demand.workers * RESERVE_PER_WORKER, 0, BUFFER_SIZE, numa_node);
    if (pools->receive && pools->send && pools->reserve)
        return 0;

    char what[80];
    (void)snprintf(what, sizeof(what), "about %zu MiB of packet buffers on NUMA node %d",
                   ((size_t)receive + send) * (BUFFER_SIZE + KIB) / MIB, numa_node);
    return pools_fail(error, what);
}

/* The driver copies what it sends into these too, so they fill its rings in both directions. */
static int create_for_xdp(struct net *net, unsigned port, unsigned worker, struct error *error)
{
    unsigned count = 2 * XDP_RING_SIZE + 2 * BURST_MAX + net->workers * POOL_CACHE * 2 +
                     MIN(net->workers - 1, 4) * CROSSING_RING_SIZE;
    struct rte_mempool **pool = &net->xdp_pools[port][worker];

    *pool = xdp_pool_create(fresh_name().text, count, net->queues[worker]->numa_node);
    return *pool ? 0 : pools_fail(error, "the packet buffers of an AF_XDP queue");
}

int pools_create(struct net *net, unsigned mbufs, struct error *error)
{
    for (unsigned worker = 0; worker < net->workers; worker++) {
        struct net_queue *queue = net->queues[worker];

        if (!net->pools[queue->numa_node].receive) {
            int result = create_on_node(net, queue->numa_node, mbufs, error);
            if (result < 0)
                return result;
        }
        queue->pools = net->pools[queue->numa_node];
    }
    for (unsigned port = 0; port < net->port_count; port++) {
        const struct ethdev *ethdev = net->ports[port].ethdev;
        unsigned queues = ethdev && ethdev->plan.is_xdp ? ethdev->plan.queues : 0;

        for (unsigned worker = 0; worker < queues; worker++)
            if (create_for_xdp(net, port, worker, error) < 0)
                return error->code;
    }
    return 0;
}

void pools_free(struct net *net)
{
    for (size_t i = 0; i < ARRAY_LENGTH(net->pools); i++) {
        rte_mempool_free(net->pools[i].receive);
        rte_mempool_free(net->pools[i].send);
        rte_mempool_free(net->pools[i].reserve);
    }
    for (unsigned port = 0; port < net->port_count; port++)
        for (unsigned worker = 0; worker < net->workers; worker++)
            rte_mempool_free(net->xdp_pools[port][worker]);
}

struct rte_ring *packet_ring_create(unsigned size, int numa_node)
{
    return rte_ring_create(fresh_name().text, size, numa_node, RING_F_SC_DEQ);
}

void packet_ring_free(struct rte_ring *ring)
{
    void *packet;

    while (ring && rte_ring_dequeue(ring, &packet) == 0)
        rte_pktmbuf_free(packet);
    rte_ring_free(ring);
}
