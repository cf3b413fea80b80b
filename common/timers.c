/* A binary heap, in which each timer knows its slot. */
#include "common/timers.h"

#include "common/heap.h"

#define FIRINGS_PER_RUN 64

static void place(struct timers *timers, struct timer *timer, size_t slot)
{
    timers->heap[slot] = timer;
    timer->slot = slot;
}

/* Puts `timer` where it belongs, starting from the vacant `slot`. */
static void settle(struct timers *timers, struct timer *timer, size_t slot)
{
    struct timer **heap = timers->heap;

    for (; slot > 1 && timer->deadline < heap[slot / 2]->deadline; slot /= 2)
        place(timers, heap[slot / 2], slot);
    for (size_t child; (child = 2 * slot) <= timers->count; slot = child) {
        child += child < timers->count && heap[child + 1]->deadline < heap[child]->deadline;
        if (timer->deadline <= heap[child]->deadline)
            break;
        place(timers, heap[child], slot);
    }
    place(timers, timer, slot);
}

void timer_start(struct timers *timers, struct timer *timer, uint64_t deadline, timer_fired *fired)
{
    if (deadline == NEVER) {
        timer_stop(timers, timer);
        return;
    }
    if (!timer->slot && ++timers->count >= timers->capacity) {
        timers->capacity = MAX(16, 2 * timers->capacity);
        timers->heap = heap_resize(timers->heap, timers->capacity * sizeof(struct timer *));
    }
    timer->deadline = deadline;
    timer->fired = fired;
    settle(timers, timer, timer->slot ? timer->slot : timers->count);
}

void timer_stop(struct timers *timers, struct timer *timer)
{
    if (!timer->slot)
        return;
    struct timer *last = timers->heap[timers->count--];
    if (last != timer)
        settle(timers, last, timer->slot);
    timer->slot = 0;
}

void timers_run(struct timers *timers, uint64_t now)
{
    for (unsigned i = 0; i < FIRINGS_PER_RUN && timers->count && timers_next(timers) <= now; i++) {
        struct timer *timer = timers->heap[1];
        timer_stop(timers, timer);
        timer->fired(timer);
    }
}

void timers_free(struct timers *timers)
{
    free(timers->heap);
    *timers = (struct timers){0};
}
