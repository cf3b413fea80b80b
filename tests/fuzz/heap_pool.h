/*
 * Mbufs from malloc(), so that the drivers run without an EAL and a sanitizer sees the life of
 * each. Any thread.
 */
#pragma once

#include <rte_mbuf.h>

/* Call it once, and first. */
struct rte_mempool *heap_pool(void);
/* With no headroom. */
struct rte_mbuf *heap_mbuf(size_t room);
