/* A queue of pairs of pointers that grows. All zeros is an empty one. The engine's thread. */
#pragma once

#include "common/heap.h"

struct pair {
    void *first;
    void *second;
};

struct fifo {
    struct pair *items;
    size_t capacity; /* 0 or a power of two */
    size_t head;     /* these two only grow, but for when the capacity does */
    size_t tail;
};

static inline size_t fifo_count(const struct fifo *fifo)
{
    return fifo->tail - fifo->head;
}

static inline struct pair fifo_at(const struct fifo *fifo, size_t index)
{
    return fifo->items[(fifo->head + index) & (fifo->capacity - 1)];
}

__attribute__((cold)) static inline void fifo_grow(struct fifo *fifo)
{
    struct fifo grown = {.capacity = MAX(16, 2 * fifo->capacity), .tail = fifo_count(fifo)};

    grown.items = heap_zeroed(grown.capacity * sizeof(struct pair));
    for (size_t i = 0; i < grown.tail; i++)
        grown.items[i] = fifo_at(fifo, i);
    free(fifo->items);
    *fifo = grown;
}

static inline void fifo_push(struct fifo *fifo, void *first, void *second)
{
    if (UNLIKELY(fifo_count(fifo) == fifo->capacity))
        fifo_grow(fifo);
    fifo->items[fifo->tail++ & (fifo->capacity - 1)] = (struct pair){first, second};
}

static inline struct pair fifo_pop(struct fifo *fifo)
{
    return fifo->items[fifo->head++ & (fifo->capacity - 1)];
}
