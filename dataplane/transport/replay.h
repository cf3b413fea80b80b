/* Which packets have arrived. It refuses replays, and is what acknowledgements report. */
#pragma once

#include "dataplane/transport/packet.h"

#define REPLAY_WINDOW 128

struct replay_window {
    uint64_t highest;
    packet_bits seen; /* bit N: counter `highest - N` */
};

static inline bool replay_has(const struct replay_window *window, uint64_t counter)
{
    uint64_t age = window->highest - counter;

    return counter <= window->highest && age < REPLAY_WINDOW && (window->seen >> age & 1);
}

static inline bool replay_is_fresh(const struct replay_window *window, uint64_t counter)
{
    return counter > window->highest ||
           (window->highest - counter < REPLAY_WINDOW && !replay_has(window, counter));
}

/* Only for a fresh counter of an authenticated packet. Any jump ahead is allowed. */
static inline void replay_mark(struct replay_window *window, uint64_t counter)
{
    if (counter > window->highest) {
        uint64_t jump = counter - window->highest;
        window->seen = jump < REPLAY_WINDOW ? window->seen << jump : 0;
        window->highest = counter;
    }
    window->seen |= (packet_bits)1 << (window->highest - counter);
}
