/*
 * The memory of managed state's records. They are appended to segments, and one that is replaced
 * leaves a hole, so no mix of sizes can fragment it beyond what compaction undoes. One thread.
 */
#pragma once

#include "common/util.h"

struct record {
    uint32_t key_length;
    uint32_t value_length;
    uint32_t offset; /* from the start of its segment */
    uint32_t stamp;  /* the generation that last wrote it, or 0 for a hole */
    uint8_t key[];   /* and then the value, aligned. A lookup thus touches one cache line */
};

struct segment;

struct arena {
    TAILQ_HEAD(, segment) segments;
    struct segment *open;
    struct segment *victim; /* being compacted */
    size_t victim_place;
    size_t live_bytes;
    size_t hole_bytes;
};

static inline uint8_t *record_value(const struct record *record)
{
    return (uint8_t *)record->key + roundup(record->key_length, 8);
}

static inline size_t record_size(size_t key_length, size_t value_length)
{
    return sizeof(struct record) + roundup(key_length, 8) + roundup(value_length, 8);
}

void arena_init(struct arena *arena);
/* Frees a few segments, and says whether none is left. */
bool arena_free_some(struct arena *arena);

/* The caller fills in the stamp, the value and the key. */
struct record *arena_add(struct arena *arena, size_t key_length, size_t value_length);
void arena_remove(struct arena *arena, struct record *record);
/*
 * While there are too many holes, gives a record to copy and remove. What it passes over, and the
 * record itself, are taken from `budget`.
 */
struct record *arena_next_to_move(struct arena *arena, ssize_t *budget);
