/*
 * What the files behind net.h share. A `net` and its ports are fixed by net_open(). A queue and its
 * lanes belong to one worker, except where a field says otherwise.
 */
#pragma once

#include <rte_mbuf.h>
#include <rte_ring.h>
#include <stdatomic.h>

#include "drivers/arp.h"
#include "drivers/net.h"
#include "drivers/outbox.h"
#include "drivers/pools.h"

struct port {
    struct port_config config; /* with the UDP port that was picked */
    uint16_t index;
    uint32_t network;
    uint32_t netmask;
    size_t packet_max;
    struct ethdev *ethdev; /* NULL for a socket */
    struct address_text address_text;
};

/* One worker's side of one port. */
struct lane {
    const struct port *port;
    struct outbox outbox;
    struct socket_lane *socket;

    /* The rest is for an ethdev. */
    struct rte_ring *relay; /* from workers with no TX queue to this one's, or from this one */
    struct outbox relayed;  /* what came off that ring */
    uint64_t next_tick;
    bool sent; /* since the last tick */
    bool cannot_reclaim;
    /* Worker 0 alone follows the link. */
    unsigned ups_seen;
    unsigned losses_seen;
    unsigned announcements_due;
    uint64_t announce_at;
    struct arp_questions questions;
};

/* The side of a queue that other threads use. */
struct doorway {
    struct rte_ring *crossing; /* payloads that came to another worker's RX queue */
    struct rte_ring *loop;     /* payloads sent on PORT_LOOP */
    int bell;                  /* an eventfd */
    atomic_int sleep;
};

struct net_queue {
    _Alignas(RTE_CACHE_LINE_SIZE) struct doorway doorway;

    _Alignas(RTE_CACHE_LINE_SIZE) struct net *net;
    unsigned worker;
    unsigned lcore;
    int numa_node; /* of its memory */
    struct counters *counters;
    struct tap *tap; /* or NULL */
    struct pools pools;
    uint64_t now; /* as last told */

    unsigned ingest_count;
    struct socket_lane *ingests[INGESTS_MAX]; /* the sockets that this worker reads */

    unsigned next_source;
    unsigned lent_count; /* of the mbufs behind the last net_receive() */
    struct rte_mbuf *lent[BURST_MAX];
    struct rte_mbuf *reserved;

    uint64_t loops_waiting; /* a bit for each of `loops` that has packets */
    struct outbox *loops;   /* one to each worker */
    struct lane lanes[];
};

struct net {
    unsigned workers;
    unsigned port_count;
    bool has_ethdev;
    struct net_queue *queues[WORKERS_MAX];
    struct port ports[PORTS_MAX];
    unsigned ingest_count;
    struct address ingests[INGESTS_MAX];
    struct pools pools[RTE_MAX_NUMA_NODES];
    struct rte_mempool *xdp_pools[PORTS_MAX][WORKERS_MAX]; /* NULL but for an AF_XDP queue */
};

#define DROP(queue, packet, reason) ((queue)->counters->reason++, rte_pktmbuf_free(packet))

/*
 * While an mbuf holds a bare payload, it notes the other end's path in fields that only a driver
 * would use, and that share a cache line with its length.
 */
static inline void packet_set_path(struct rte_mbuf *packet, struct path path)
{
    packet->hash.fdir.hi = path.remote.ip;
    packet->hash.fdir.lo = path.remote.port;
    packet->port = path.port;
}

static inline struct path packet_path(const struct rte_mbuf *packet)
{
    return (struct path){
        .remote = {.ip = packet->hash.fdir.hi, .port = (uint16_t)packet->hash.fdir.lo},
        .port = packet->port,
    };
}

static inline void packet_set_length(struct rte_mbuf *packet, size_t length)
{
    packet->data_len = (uint16_t)length;
    packet->pkt_len = (uint32_t)length;
}

static inline bool port_has_on_subnet(const struct port *port, uint32_t ip)
{
    return ((ip ^ port->config.address.ip) & port->netmask) == 0;
}

/* The sink of an outbox to another worker. `target` is that worker's queue. */
unsigned loop_transmit(struct net_queue *queue, void *target, struct rte_mbuf **packets,
                       unsigned count);
