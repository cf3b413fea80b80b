#include "dataplane/daemon/managed_index.h"

#include "common/heap.h"

#define SHARD_SIZE (64 * KIB - 64) /* off a power of two, or all headers share one cache set */
#define SPARE_SLOTS 64
#define WHOLE_HOMES ((SHARD_SIZE - sizeof(struct shard)) / sizeof(struct slot) - SPARE_SLOTS)
#define SMALLEST_HOMES 8
#define SHARDS_PER_PAGE (HUGE_PAGE_SIZE / SHARD_SIZE)
#define BLOCKS_PER_FREE 4

void hash_index_init(struct hash_index *index, uint64_t expected)
{
    uint64_t homes = expected + expected / 2;

    *index = (struct hash_index){0};
    for (; homes > WHOLE_HOMES; homes = howmany(homes, 2))
        index->depth++;
    index->first_homes = index->depth ? WHOLE_HOMES : (uint32_t)MAX(homes, SMALLEST_HOMES);
    index->shards = heap_zeroed(sizeof(struct shard *) << index->depth);
}

static void **blocks_of(const struct hash_index *index)
{
    return (void **)index->blocks.data;
}

/* The first few come from the heap, and a large index takes huge pages. */
static void *whole_shard_memory(struct hash_index *index)
{
    size_t number = index->whole_shards++;
    size_t within = number < SHARDS_PER_PAGE ? 0 : number % SHARDS_PER_PAGE;

    if (within == 0) {
        void *block = number < SHARDS_PER_PAGE ? heap_zeroed(SHARD_SIZE) : heap_huge_page();
        buffer_append(&index->blocks, &block, sizeof(block));
    }
    return (uint8_t *)blocks_of(index)[index->blocks.length / sizeof(void *) - 1] +
           within * SHARD_SIZE;
}

bool hash_index_free_some(struct hash_index *index)
{
    /* Only a lone shard can be less than whole. */
    if (index->shards && index->shards[0] && index->whole_shards == 0)
        free(index->shards[0]);
    free(index->shards);
    index->shards = NULL;
    for (unsigned i = 0; i < BLOCKS_PER_FREE && index->blocks.length; i++) {
        index->blocks.length -= sizeof(void *);
        size_t number = index->blocks.length / sizeof(void *);
        (number < SHARDS_PER_PAGE ? free : heap_free_huge_page)(blocks_of(index)[number]);
    }
    if (index->blocks.length == 0)
        buffer_free(&index->blocks);
    return index->blocks.length == 0;
}

static struct shard *create_shard(struct hash_index *index, uint32_t homes, unsigned depth)
{
    uint32_t slot_count = homes + MIN(homes, SPARE_SLOTS);
    struct shard *shard = homes == WHOLE_HOMES
                              ? whole_shard_memory(index)
                              : heap_zeroed(sizeof(*shard) + slot_count * sizeof(struct slot));

    *shard = (struct shard){homes, slot_count, 0, depth};
    return shard;
}

static void double_directory(struct hash_index *index)
{
    size_t count = (size_t)1 << index->depth++;

    INVARIANT(index->depth < 32);
    index->shards = heap_resize(index->shards, 2 * count * sizeof(struct shard *));
    for (size_t i = count; i-- > 0;)
        index->shards[2 * i] = index->shards[2 * i + 1] = index->shards[i];
}

/* Empties the shard, and gives the upper half of its hashes to a new one. */
static void split(struct hash_index *index, struct shard *shard, uint64_t hash)
{
    if (shard->depth == index->depth)
        double_directory(index);
    size_t half = (size_t)1 << (index->depth - ++shard->depth);
    size_t first = hash_index_place(index, hash) & ~(2 * half - 1);
    struct shard *upper = create_shard(index, WHOLE_HOMES, shard->depth);
    for (size_t i = half; i < 2 * half; i++)
        index->shards[first + i] = upper;
    shard->count = 0;
    memset(shard->slots, 0, shard->slot_count * sizeof(struct slot));
}

static void expand(struct hash_index *index, struct shard *shard, uint64_t hash)
{
    uint32_t count = shard->slot_count;
    struct slot *slots = heap_copy(shard->slots, count * sizeof(*slots));

    if (shard->homes == WHOLE_HOMES) {
        split(index, shard, hash);
    } else {
        index->shards[0] = create_shard(index, MIN(2 * shard->homes, WHOLE_HOMES), 0);
        free(shard);
    }
    for (uint32_t i = 0; i < count; i++)
        if (slots[i].record)
            hash_index_add(index, slots[i]);
    free(slots);
}

void hash_index_add(struct hash_index *index, struct slot entry)
{
    for (;;) {
        struct shard **place = &index->shards[hash_index_place(index, entry.hash)];
        if (UNLIKELY(!*place))
            *place = create_shard(index, index->first_homes, index->depth);
        struct shard *shard = *place;
        struct slot *slot = shard_home(shard, entry.hash);
        while (slot->record)
            slot++;
        if (LIKELY(shard->count < shard->homes / 4 * 3 &&
                   slot + 1 < shard->slots + shard->slot_count)) {
            *slot = entry;
            shard->count++;
            return;
        }
        expand(index, shard, entry.hash);
    }
}

void hash_index_remove(struct hash_index *index, struct slot *hole)
{
    struct shard *shard = index->shards[hash_index_place(index, hole->hash)];

    for (struct slot *slot = hole + 1; slot->record; slot++) {
        if (shard_home(shard, slot->hash) <= hole) {
            *hole = *slot;
            hole = slot;
        }
    }
    hole->record = NULL;
    shard->count--;
}

struct stretch hash_index_stretch(const struct hash_index *index, uint64_t from,
                                  unsigned least_slots)
{
    struct shard *shard = index->shards[hash_index_place(index, from)];
    unsigned depth = shard ? shard->depth : index->depth;
    uint64_t last = from | UINT64_MAX >> depth;

    if (!shard)
        return (struct stretch){.through = last};
    const struct slot *begin = shard_home(shard, from);
    size_t end = MIN((size_t)(begin - shard->slots) + least_slots, shard->slot_count - 1);
    /* No record whose home is at or before a free slot lies beyond that slot. */
    while (shard->slots[end].record)
        end++;
    if (end + 1 >= shard->homes)
        return (struct stretch){begin, shard->slots + shard->slot_count, last};
    uint64_t next_fraction = howmany((uint64_t)(end + 1) << 32, shard->homes);
    uint64_t first = from & ~(UINT64_MAX >> depth);
    return (struct stretch){begin, shard->slots + end, first + (next_fraction << (32 - depth)) - 1};
}
