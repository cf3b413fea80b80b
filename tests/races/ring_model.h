/*
 * Makes the orderings of DPDK's rings visible to ThreadSanitizer. It goes before every file that is
 * built for it.
 *
 * On x86 DPDK orders a ring with plain accesses and compiler barriers, which the sanitizer takes
 * for races. So this picks the C11 ring that DPDK uses on ARM, and mends the two places where even
 * that leans on the hardware. The edge from an enqueue to its dequeue stays DPDK's own.
 */
#pragma once

#define RTE_USE_C11_MEM_MODEL

#include <rte_pause.h>
#include <sched.h>

/*
 * A producer waits for the one before it, and then publishes the slots of both. It yields, since
 * that one may have no CPU: a test has more threads than there are.
 */
#define rte_wait_until_equal_32(address, value, order)            \
    while (__atomic_load_n(address, __ATOMIC_ACQUIRE) != (value)) \
    sched_yield()

#include <rte_ring.h>

/* These read the tails as volatile. They promise no order, and gain none here. */
#define RING_TAIL(ring, end) __atomic_load_n(&(ring)->end.tail, __ATOMIC_RELAXED)
#define rte_ring_count(ring) ((RING_TAIL(ring, prod) - RING_TAIL(ring, cons)) & (ring)->mask)
#define rte_ring_empty(ring) (rte_ring_count(ring) == 0)
#define rte_ring_full(ring) (rte_ring_count(ring) >= (ring)->capacity)
