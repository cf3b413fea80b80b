/* Open addressing with linear probing. Removal shifts entries back, so there are no tombstones. */
#include "common/map.h"

#include <xxhash.h>

#include "common/heap.h"

static uint64_t hash_seed;
static uint64_t multiplier = XXH_PRIME64_1;

void map_seed(uint64_t seed)
{
    hash_seed = seed;
    multiplier = XXH3_64bits(&seed, sizeof(seed)) | 1;
}

static uint32_t home_of(const struct map *map, uint64_t key)
{
    return (uint32_t)XXH3_mul128_fold64(key ^ hash_seed, multiplier) & (map->capacity - 1);
}

/* The key's slot, or the free one where it belongs. */
static struct map_slot *find(const struct map *map, uint64_t key)
{
    uint32_t at = home_of(map, key);

    while (map->slots[at].value && map->slots[at].key != key)
        at = (at + 1) & (map->capacity - 1);
    return &map->slots[at];
}

static void grow(struct map *map)
{
    struct map old = *map;

    map->capacity = MAX(4, 2 * old.capacity);
    map->slots = heap_zeroed(map->capacity * sizeof(*map->slots));
    for (uint32_t i = 0; i < old.capacity; i++)
        if (old.slots[i].value)
            *find(map, old.slots[i].key) = old.slots[i];
    free(old.slots);
}

void *map_get(const struct map *map, uint64_t key)
{
    return map->count ? find(map, key)->value : NULL;
}

void map_put(struct map *map, uint64_t key, void *value)
{
    INVARIANT(value);
    if (map->count >= map->capacity / 4 * 3)
        grow(map);
    struct map_slot *slot = find(map, key);
    map->count += !slot->value;
    *slot = (struct map_slot){key, value};
}

void *map_remove(struct map *map, uint64_t key)
{
    void *value = map_get(map, key);

    if (!value)
        return NULL;
    uint32_t mask = map->capacity - 1;
    uint32_t hole = (uint32_t)(find(map, key) - map->slots);
    for (uint32_t at = (hole + 1) & mask; map->slots[at].value; at = (at + 1) & mask) {
        if (((at - home_of(map, map->slots[at].key)) & mask) >= ((at - hole) & mask)) {
            map->slots[hole] = map->slots[at];
            hole = at;
        }
    }
    map->slots[hole].value = NULL;
    map->count--;
    return value;
}

void map_free(struct map *map)
{
    free(map->slots);
    *map = (struct map){0};
}

void map_free_all(struct map *map)
{
    for (uint32_t i = 0; i < map->capacity; i++)
        free(map->slots[i].value);
    map_free(map);
}
