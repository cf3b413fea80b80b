/*
 * A port's table of Ethernet addresses. All zeros is an empty one. Every worker reads and writes
 * it, and none ever waits: each set has a version, which is odd while it is written. A reader that
 * meets a writer finds nothing, and a writer that meets another gives up. ARP makes up for both.
 */
#pragma once

#include <stdatomic.h>

#include "drivers/tuning.h"

struct neighbour {
    _Atomic uint32_t ip;
    _Atomic uint64_t mac;
    _Atomic uint64_t expires;
    _Atomic uint64_t refresh_at; /* outside the version's care: any reader may put it off */
};

struct neighbour_set {
    atomic_uint version;
    struct neighbour ways[NEIGHBOUR_WAYS];
};

struct neighbours {
    struct neighbour_set sets[NEIGHBOUR_SETS];
};

/* Gives the address, or 0. Sets `refresh` when it is this caller's turn to ask for it again. */
uint64_t neighbours_find(struct neighbours *table, uint32_t ip, uint64_t now, bool *refresh);

/*
 * Updates the neighbour, and says whether it did. An unknown one is taken in only with `add`, and
 * then replaces the one of its set that was heard from longest ago.
 */
bool neighbours_learn(struct neighbours *table, uint32_t ip, uint64_t mac, uint64_t now, bool add);
