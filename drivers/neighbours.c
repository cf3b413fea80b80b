#include "drivers/neighbours.h"

#define LOAD(field) atomic_load_explicit(&(field), memory_order_relaxed)
#define STORE(field, value) atomic_store_explicit(&(field), value, memory_order_relaxed)

/* Hosts tend to be numbered in a row, either in the last byte or in the one before. */
static struct neighbour_set *set_of(struct neighbours *table, uint32_t ip)
{
    return &table->sets[(ip ^ ip >> 8) % NEIGHBOUR_SETS];
}

static struct neighbour *way_of(struct neighbour_set *set, uint32_t ip)
{
    for (unsigned i = 0; i < NEIGHBOUR_WAYS; i++)
        if (LOAD(set->ways[i].ip) == ip)
            return &set->ways[i];
    return NULL;
}

uint64_t neighbours_find(struct neighbours *table, uint32_t ip, uint64_t now, bool *refresh)
{
    struct neighbour_set *set = set_of(table, ip);
    unsigned version = atomic_load_explicit(&set->version, memory_order_acquire);
    struct neighbour *neighbour = way_of(set, ip);

    if (UNLIKELY(!neighbour))
        return 0;
    uint64_t mac = LOAD(neighbour->mac);
    uint64_t expires = LOAD(neighbour->expires);
    atomic_thread_fence(memory_order_acquire);
    if (UNLIKELY(version % 2 || LOAD(set->version) != version || now >= expires))
        return 0;

    if (UNLIKELY(now >= LOAD(neighbour->refresh_at))) {
        STORE(neighbour->refresh_at, now + ARP_REFRESH_RETRY);
        *refresh = true;
    }
    return mac;
}

static struct neighbour *oldest_of(struct neighbour_set *set)
{
    struct neighbour *oldest = &set->ways[0];

    for (unsigned i = 1; i < NEIGHBOUR_WAYS; i++)
        if (LOAD(set->ways[i].expires) < LOAD(oldest->expires))
            oldest = &set->ways[i];
    return oldest;
}

bool neighbours_learn(struct neighbours *table, uint32_t ip, uint64_t mac, uint64_t now, bool add)
{
    struct neighbour_set *set = set_of(table, ip);
    unsigned version = LOAD(set->version);

    /* Other hosts' chatter must not disturb the readers. */
    if (!add && !way_of(set, ip))
        return false;
    if (version % 2 || !atomic_compare_exchange_strong(&set->version, &version, version + 1))
        return false;
    atomic_thread_fence(memory_order_release);

    struct neighbour *neighbour = way_of(set, ip);
    if (!neighbour)
        neighbour = oldest_of(set);
    STORE(neighbour->ip, ip);
    STORE(neighbour->mac, mac);
    STORE(neighbour->expires, now + NEIGHBOUR_LIFETIME);
    STORE(neighbour->refresh_at, now + NEIGHBOUR_REFRESH);
    atomic_store_explicit(&set->version, version + 2, memory_order_release);
    return true;
}
