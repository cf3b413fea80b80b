/* This node's checked copy of the store's admin events. The control core's thread. */
#pragma once

#include "control/meshos/admin_event.h"
#include "control/meshos/meshos.h"

#define ADMIN_HEAD_KEY "admin" /* the last order, written with each event */
/* How far an operator's and a node's clocks may differ, and so how late an event may be heard. */
#define ADMIN_FRESH_SECONDS 7200

struct admin_entry {
    struct admin_event event;
    bool is_new;   /* it has yet to be folded in */
    char *problem; /* why it has no effect, or NULL */
};

struct admin_chain {
    struct buffer entries; /* in order */
    /* The highest of any accepted event. A store that was replaced may use an order again. */
    uint64_t latest_order;
    uint64_t latest_at;
    bool has_news;
    bool
        has_history; /* what the store held when the node started, which is not carried out again */
};

struct record_key admin_key(uint64_t order);

static inline size_t admin_count(const struct admin_chain *chain)
{
    return chain->entries.length / sizeof(struct admin_entry);
}

static inline struct admin_entry *admin_entry_at(const struct admin_chain *chain, size_t index)
{
    return (struct admin_entry *)chain->entries.data + index;
}

/* The others are carried out once. */
static inline bool admin_type_lasts(enum admin_type type)
{
    return type <= ADMIN_UNCORDON;
}
