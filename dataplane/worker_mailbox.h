/*
 * One direction between the control core and a worker: a ring, and the sender's own overflow list
 * for when the ring is full. Whatever may come in floods checks mailbox_is_below() first.
 */
#pragma once

#include <rte_ring.h>

#include "common/heap.h"
#include "dataplane/orders.h"

#define MAILBOX_SLOTS 1024

struct mailbox {
    struct rte_ring *ring;
    STAILQ_HEAD(, order) overflow; /* the sender's */
};

static inline void mailbox_init(struct mailbox *mailbox)
{
    mailbox->ring = heap_aligned((size_t)rte_ring_get_memsize(MAILBOX_SLOTS));
    INVARIANT(
        rte_ring_init(mailbox->ring, "mailbox", MAILBOX_SLOTS, RING_F_SP_ENQ | RING_F_SC_DEQ) == 0);
    STAILQ_INIT(&mailbox->overflow);
}

/* Says whether the overflow list is empty now. */
static inline bool mailbox_flush(struct mailbox *mailbox)
{
    while (!STAILQ_EMPTY(&mailbox->overflow) && !rte_ring_full(mailbox->ring)) {
        struct order *order = STAILQ_FIRST(&mailbox->overflow);
        STAILQ_REMOVE_HEAD(&mailbox->overflow, link);
        INVARIANT(rte_ring_sp_enqueue(mailbox->ring, order) == 0);
    }
    return STAILQ_EMPTY(&mailbox->overflow);
}

static inline void mailbox_put(struct mailbox *mailbox, struct order *order)
{
    STAILQ_INSERT_TAIL(&mailbox->overflow, order, link);
    mailbox_flush(mailbox);
}

/* Whether the ring holds fewer than `slots` messages. */
static inline bool mailbox_is_below(const struct mailbox *mailbox, unsigned slots)
{
    return rte_ring_count(mailbox->ring) < slots;
}

static inline struct order *mailbox_take(struct mailbox *mailbox)
{
    void *order;

    return rte_ring_sc_dequeue(mailbox->ring, &order) == 0 ? order : NULL;
}

/* Once both threads are done with it. */
static inline void mailbox_free(struct mailbox *mailbox)
{
    for (struct order *order; mailbox_flush(mailbox), (order = mailbox_take(mailbox));)
        order_destroy(order);
    free(mailbox->ring);
}
