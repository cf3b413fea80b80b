/*
 * Keeps DPDK's memif driver from crashing this process when its peer dies. Workers enter and leave,
 * and the rest runs on the EAL's interrupt thread, as does the driver's own control code.
 *
 * When its control socket closes, the driver marks the link down and unmaps the shared rings at
 * once, though a worker may be halfway through a burst. It offers no callback in between. It does
 * call rte_intr_callback_unregister() there, so this program defines that function, and in it
 * waits for each worker to leave its burst before it calls the EAL's. A worker that enters later
 * sees the link down, and stays out of the driver.
 */
#pragma once

#include <rte_common.h>
#include <stdatomic.h>

#include "common/util.h"

struct memif_guard {
    /* The worker's. */
    _Alignas(RTE_CACHE_LINE_SIZE) atomic_uint passes; /* odd while it is inside */
    unsigned checked; /* the value of `changes` at which it last saw the link up */

    bool is_fenced_remotely; /* by the interrupt thread's membarrier(), so a burst needs no fence */

    /* The interrupt thread's. */
    atomic_uint changes; /* counts the moments at which the link may have gone */
    atomic_bool started;
    uint16_t device;
    const void *channel; /* a client's control channel, while it is open */
};

/* False if DPDK was linked in such a way that the driver's calls pass this file by. */
bool memif_guard_works(void);
/* Guards last as long as the process, so that the interrupt thread never meets a freed one. */
struct memif_guard *memif_guard_of(uint16_t device);

/* Runs `function` on the interrupt thread, where it cannot race the driver, and waits for it. */
void memif_guard_call(void (*function)(void *), void *argument);
/* These two must be called there. They stand in for rte_eth_dev_start() and rte_eth_dev_stop(). */
int memif_guard_start(struct memif_guard *guard);
void memif_guard_stop(struct memif_guard *guard);

bool memif_guard_check_link(struct memif_guard *guard, unsigned changes);

static inline void memif_guard_leave(struct memif_guard *guard)
{
    unsigned passes = atomic_load_explicit(&guard->passes, memory_order_relaxed);

    atomic_store_explicit(&guard->passes, passes + 1, memory_order_release);
}

/* Whether the link is up. If so, its rings stay mapped until the worker leaves. Never waits. */
static inline bool memif_guard_enter(struct memif_guard *guard)
{
    /* Either the interrupt thread sees us inside, or we see its change. */
    atomic_store_explicit(&guard->passes,
                          atomic_load_explicit(&guard->passes, memory_order_relaxed) + 1,
                          memory_order_relaxed);
    if (LIKELY(guard->is_fenced_remotely))
        atomic_signal_fence(memory_order_seq_cst);
    else
        atomic_thread_fence(memory_order_seq_cst);
    unsigned changes = atomic_load_explicit(&guard->changes, memory_order_acquire);

    if (LIKELY(changes == guard->checked) || memif_guard_check_link(guard, changes))
        return true;
    memif_guard_leave(guard);
    return false;
}
