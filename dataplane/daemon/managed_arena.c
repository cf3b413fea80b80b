#include "dataplane/daemon/managed_arena.h"

#include "common/heap.h"

/* Segments double up to a huge page. A record that would waste much of one gets its own. */
#define SEGMENT_SMALLEST 512
#define OWN_SEGMENT_FROM (HUGE_PAGE_SIZE / 8)
#define HOLES_IGNORED (64 * KIB)
#define SEGMENTS_PER_FREE 4

struct segment {
    TAILQ_ENTRY(segment) link;
    size_t size;
    size_t used; /* counting this header */
    size_t live_bytes;
};

void arena_init(struct arena *arena)
{
    *arena = (struct arena){0};
    TAILQ_INIT(&arena->segments);
}

static struct segment *add_segment(struct arena *arena, size_t size)
{
    struct segment *segment = size == HUGE_PAGE_SIZE ? heap_huge_page() : heap_resize(NULL, size);

    *segment = (struct segment){.size = size, .used = sizeof(*segment)};
    TAILQ_INSERT_TAIL(&arena->segments, segment, link);
    return segment;
}

static size_t holes_in(const struct segment *segment)
{
    return segment->used - sizeof(*segment) - segment->live_bytes;
}

static void free_segment(struct arena *arena, struct segment *segment)
{
    TAILQ_REMOVE(&arena->segments, segment, link);
    arena->hole_bytes -= holes_in(segment);
    if (arena->victim == segment)
        arena->victim = NULL;
    if (segment->size == HUGE_PAGE_SIZE)
        heap_free_huge_page(segment);
    else
        free(segment);
}

bool arena_free_some(struct arena *arena)
{
    for (unsigned i = 0; i < SEGMENTS_PER_FREE && !TAILQ_EMPTY(&arena->segments); i++)
        free_segment(arena, TAILQ_FIRST(&arena->segments)); /* NOLINT: it is unlinked first */
    return TAILQ_EMPTY(&arena->segments);
}

static struct segment *segment_for(struct arena *arena, size_t size)
{
    struct segment *full = arena->open;

    if (LIKELY(full && size <= full->size - full->used))
        return full;
    if (size >= OWN_SEGMENT_FROM)
        return add_segment(arena, sizeof(*full) + size);
    size_t wanted = SEGMENT_SMALLEST;
    while (wanted < HUGE_PAGE_SIZE && wanted < sizeof(*full) + 2 * size + arena->live_bytes / 2)
        wanted *= 2;
    arena->open = add_segment(arena, wanted);
    if (full && full->live_bytes == 0)
        free_segment(arena, full);
    return arena->open;
}

struct record *arena_add(struct arena *arena, size_t key_length, size_t value_length)
{
    size_t size = record_size(key_length, value_length);
    struct segment *segment = segment_for(arena, size);
    struct record *record = (struct record *)((uint8_t *)segment + segment->used);

    *record =
        (struct record){(uint32_t)key_length, (uint32_t)value_length, (uint32_t)segment->used, 0};
    segment->used += size;
    segment->live_bytes += size;
    arena->live_bytes += size;
    return record;
}

void arena_remove(struct arena *arena, struct record *record)
{
    struct segment *segment = (struct segment *)((uint8_t *)record - record->offset);
    size_t size = record_size(record->key_length, record->value_length);

    record->stamp = 0;
    segment->live_bytes -= size;
    arena->live_bytes -= size;
    arena->hole_bytes += size;
    if (segment->live_bytes == 0 && segment != arena->open)
        free_segment(arena, segment);
}

static void choose_victim(struct arena *arena)
{
    size_t open_holes = arena->open ? holes_in(arena->open) : 0;
    struct segment *segment;

    if (arena->hole_bytes - open_holes <= arena->live_bytes / 4 + HOLES_IGNORED)
        return;
    TAILQ_FOREACH(segment, &arena->segments, link)
        if (segment != arena->open &&
            (!arena->victim || holes_in(segment) > holes_in(arena->victim)))
            arena->victim = segment;
    arena->victim_place = sizeof(*segment);
}

/* A victim is freed when its last record is removed, so the walk never passes its end. */
struct record *arena_next_to_move(struct arena *arena, ssize_t *budget)
{
    if (!arena->victim)
        choose_victim(arena);
    while (arena->victim && *budget > 0) {
        struct record *record = (struct record *)((uint8_t *)arena->victim + arena->victim_place);
        size_t size = record_size(record->key_length, record->value_length);
        arena->victim_place += size;
        *budget -= (ssize_t)size;
        if (record->stamp)
            return record;
    }
    return NULL;
}
