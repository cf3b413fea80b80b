/* The machine's clocks. Only drivers of the logic read them: logic is told the time. Any thread. */
#pragma once

#include <time.h>

#include "common/util.h"

struct moment {
    uint64_t now;  /* monotonic, for timeouts */
    uint64_t wall; /* since 1970, for certificates and for daemons */
};

static inline uint64_t clock_read(clockid_t clock)
{
    struct timespec time;

    clock_gettime(clock, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static inline uint64_t clock_now(void)
{
    return clock_read(CLOCK_MONOTONIC);
}

/* For a loop that is too tight to read both clocks. All zeros is a new one. */
struct wall_clock {
    uint64_t offset;
    uint64_t good_until;
};

static inline struct moment clock_moment_by(struct wall_clock *wall)
{
    uint64_t now = clock_now();

    if (UNLIKELY(now >= wall->good_until))
        *wall = (struct wall_clock){clock_read(CLOCK_REALTIME) - now, now + SECOND};
    return (struct moment){now, now + wall->offset};
}

static inline struct moment clock_moment(void)
{
    return (struct moment){.now = clock_now(), .wall = clock_read(CLOCK_REALTIME)};
}
