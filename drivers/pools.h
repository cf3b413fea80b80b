/*
 * The mbuf pools of the workers on one NUMA node, and the rings between workers. The thread that
 * opens the net makes and frees them, and any worker draws on them.
 *
 * Each use has its own pool, so that running out for one does not stop the others.
 */
#pragma once

#include <rte_mbuf.h>
#include <rte_ring.h>

#include "common/failure.h"

struct net;

struct pools {
    struct rte_mempool *receive;
    struct rte_mempool *send;
    struct rte_mempool *reserve; /* for urgent packets and ARP, once `send` is empty */
};

/* Gives every queue its pools. The ethdevs have their plans. `mbufs` is as in net_config. */
int pools_create(struct net *net, unsigned mbufs, struct error *error);
void pools_free(struct net *net);

/* An mbuf to send, or NULL. */
static inline struct rte_mbuf *pools_take(const struct pools *pools, bool urgent)
{
    struct rte_mbuf *packet = rte_pktmbuf_alloc(pools->send);

    return LIKELY(packet) || !urgent ? packet : rte_pktmbuf_alloc(pools->reserve);
}

/* A ring of mbufs from any worker to one, or NULL. */
struct rte_ring *packet_ring_create(unsigned size, int numa_node);
/* Frees the mbufs in it too. */
void packet_ring_free(struct rte_ring *ring);

/* Fills `error` for a failure to get `what` from the EAL's memory. */
int pools_fail(struct error *error, const char *what);
