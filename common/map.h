/* A hash table from 64-bit keys to pointers. All zeros is an empty one. One thread at a time. */
#pragma once

#include "common/util.h"

struct map_slot {
    uint64_t key;
    void *value; /* NULL when the slot is free */
};

struct map {
    struct map_slot *slots;
    uint32_t capacity; /* 0 or a power of two */
    uint32_t count;
};

/* Peers choose some keys, so a process seeds the hash once, before it makes any map. */
void map_seed(uint64_t seed);

void *map_get(const struct map *map, uint64_t key);
/* Adds the key, or replaces its value. */
void map_put(struct map *map, uint64_t key, void *value);
/* Gives the value that was removed, or NULL. */
void *map_remove(struct map *map, uint64_t key);
/* Frees the table, but not the values. */
void map_free(struct map *map);
/* Calls free() on each value too. */
void map_free_all(struct map *map);

/* The body must not change the map. */
#define MAP_FOREACH(type, item, map)                                             \
    for (uint32_t item##_slot = 0; item##_slot < (map)->capacity; item##_slot++) \
        for (__typeof__(type) *item = (map)->slots[item##_slot].value; item; (item) = NULL)
