/*
 * The bounded queue between other threads and the engine. Any thread adds, and the engine's takes.
 *
 * A writer claims a place with one compare-and-swap, fills its cell, and then publishes it by
 * advancing the cell's turn. Cells keep their buffers, so the steady state allocates nothing.
 */
#pragma once

#include <stdatomic.h>

#include "common/buffer.h"

struct cell {
    /* Twice the laps that it has been through, plus one while it holds a message. */
    _Atomic uint64_t turn;
    uint64_t charged; /* to the byte budget */
    struct buffer message;
};

struct ingress {
    struct cell *cells;
    uint64_t capacity;
    uint64_t head; /* the engine's */
    _Atomic uint64_t tail;
};

void ingress_init(struct ingress *ingress, uint64_t capacity);
void ingress_free(struct ingress *ingress);

/* An empty cell, which must then be published, or NULL if the queue is full. */
struct cell *ingress_claim(struct ingress *ingress);
void ingress_publish(struct cell *cell);

/* The message that many places from the front, or NULL if it is not published yet. */
struct cell *ingress_peek(const struct ingress *ingress, uint64_t index);
/* Gives back the front cell. */
void ingress_advance(struct ingress *ingress, struct cell *cell);
