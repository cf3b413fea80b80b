#include "dataplane/engine/ingress.h"

#include "common/heap.h"

#define KEPT_BYTES (16 * MIB) /* in all the cells' buffers while they are empty */

void ingress_init(struct ingress *ingress, uint64_t capacity)
{
    ingress->cells = heap_zeroed(capacity * sizeof(struct cell));
    ingress->capacity = capacity;
}

void ingress_free(struct ingress *ingress)
{
    for (uint64_t i = 0; i < MIN(ingress->capacity, ingress->tail); i++)
        buffer_free(&ingress->cells[i].message);
    free(ingress->cells);
}

struct cell *ingress_claim(struct ingress *ingress)
{
    uint64_t place = atomic_load_explicit(&ingress->tail, memory_order_relaxed);

    for (;;) {
        struct cell *cell = &ingress->cells[place % ingress->capacity];
        uint64_t empty = 2 * (place / ingress->capacity);
        uint64_t turn = atomic_load_explicit(&cell->turn, memory_order_acquire);

        if (turn < empty)
            return NULL;
        if (turn > empty)
            place = atomic_load_explicit(&ingress->tail, memory_order_relaxed);
        else if (atomic_compare_exchange_weak(&ingress->tail, &place, place + 1))
            return cell;
    }
}

static void next_turn(struct cell *cell)
{
    uint64_t turn = atomic_load_explicit(&cell->turn, memory_order_relaxed);

    atomic_store_explicit(&cell->turn, turn + 1, memory_order_release);
}

void ingress_publish(struct cell *cell)
{
    next_turn(cell);
}

struct cell *ingress_peek(const struct ingress *ingress, uint64_t index)
{
    uint64_t place = ingress->head + index;
    struct cell *cell = &ingress->cells[place % ingress->capacity];
    uint64_t full = 2 * (place / ingress->capacity) + 1;

    return atomic_load_explicit(&cell->turn, memory_order_acquire) == full ? cell : NULL;
}

void ingress_advance(struct ingress *ingress, struct cell *cell)
{
    if (UNLIKELY(cell->message.capacity * ingress->capacity > KEPT_BYTES))
        buffer_free(&cell->message);
    cell->message.length = 0;
    ingress->head++;
    next_turn(cell);
}
