/*
 * The mbufs of one AF_XDP queue. The thread that opens the net.
 *
 * The driver gives the kernel a queue's whole pool as its packet memory. The kernel takes no
 * buffer larger than a page, which rules out the shared pools, and the driver takes the pool for
 * one run of buffers without gaps, which DPDK's own layout is not.
 */
#pragma once

#include <rte_mempool.h>

/* NULL if memory is short. rte_mempool_free() frees all of it. */
struct rte_mempool *xdp_pool_create(const char *name, unsigned count, int numa_node);
