/* Timers on the time that their owner is told. All zeros is an idle timer or an empty set. */
#pragma once

#include "common/util.h"

struct timer;
typedef void timer_fired(struct timer *timer);

struct timer {
    uint64_t deadline;
    timer_fired *fired;
    size_t slot; /* in the heap, from 1, or 0 while idle */
};

struct timers {
    struct timer **heap;
    size_t count;
    size_t capacity;
};

/* Replaces the timer's earlier deadline. NEVER stops it. */
void timer_start(struct timers *timers, struct timer *timer, uint64_t deadline, timer_fired *fired);
void timer_stop(struct timers *timers, struct timer *timer);

static inline bool timer_is_running(const struct timer *timer)
{
    return timer->slot != 0;
}

static inline uint64_t timers_next(const struct timers *timers)
{
    return timers->count ? timers->heap[1]->deadline : NEVER;
}

/* Fires a bounded number of the timers that are due. */
void timers_run(struct timers *timers, uint64_t now);
void timers_free(struct timers *timers);
