#include "common/spool.h"

#include "common/heap.h"

#define FIRST_BLOCK_SIZE (256 * KIB)

struct spool_block {
    struct spool_block *next;
    size_t size; /* with this header */
    size_t taken;
    size_t filled;
    uint8_t bytes[];
};

static size_t room_in(const struct spool_block *block)
{
    return block ? block->size - sizeof(*block) - block->filled : 0;
}

static void add_block(struct spool *spool)
{
    struct spool_block *block =
        spool->last ? heap_huge_page() : heap_resize(NULL, FIRST_BLOCK_SIZE);

    *block = (struct spool_block){.size = spool->last ? HUGE_PAGE_SIZE : FIRST_BLOCK_SIZE};
    if (spool->last)
        spool->last->next = block;
    else
        spool->first = block;
    spool->last = block;
}

static void drop_first(struct spool *spool)
{
    struct spool_block *block = spool->first;

    spool->first = block->next;
    (block->size == HUGE_PAGE_SIZE ? heap_free_huge_page : free)(block);
}

void spool_append(struct spool *spool, const void *data, size_t length)
{
    spool->length += length;
    for (size_t done = 0; done < length;) {
        if (room_in(spool->last) == 0)
            add_block(spool);
        size_t part = MIN(length - done, room_in(spool->last));
        memcpy(spool->last->bytes + spool->last->filled, (const uint8_t *)data + done, part);
        spool->last->filled += part;
        done += part;
    }
}

void spool_take(struct spool *spool, struct buffer *buffer, size_t most)
{
    while (most && spool->length) {
        struct spool_block *block = spool->first;
        size_t part = MIN(most, block->filled - block->taken);
        buffer_append(buffer, block->bytes + block->taken, part);
        block->taken += part;
        spool->length -= part;
        most -= part;
        if (block->taken == block->filled && block->next)
            drop_first(spool);
        else if (block->taken == block->filled)
            block->taken = block->filled = 0;
    }
}

void spool_free(struct spool *spool)
{
    while (spool->first)
        drop_first(spool);
    *spool = (struct spool){0};
}
