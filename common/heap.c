#include "common/heap.h"

#include <sys/mman.h>

#include "common/guard.h"
#include "common/log.h"

static void *checked(void *memory, size_t size)
{
    if (!memory) {
        log_error("out of memory: cannot allocate %zu bytes", size);
        guard_abort();
    }
    return memory;
}

void *heap_zeroed(size_t size)
{
    return checked(calloc(1, MAX(size, 1)), size);
}

void *heap_aligned(size_t size)
{
    return memset(checked(aligned_alloc(64, roundup(size, 64)), size), 0, size);
}

void *heap_huge_page(void)
{
    uint8_t *area =
        mmap(NULL, 2 * HUGE_PAGE_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    checked(area == MAP_FAILED ? NULL : area, HUGE_PAGE_SIZE);
    /* The upper end is kept, so that each page joins the last one's mapping. */
    size_t before = HUGE_PAGE_SIZE - (uintptr_t)area % HUGE_PAGE_SIZE;
    munmap(area, before);
    if (before < HUGE_PAGE_SIZE)
        munmap(area + before + HUGE_PAGE_SIZE, HUGE_PAGE_SIZE - before);
    madvise(area + before, HUGE_PAGE_SIZE, MADV_HUGEPAGE);
    return area + before;
}

void heap_free_huge_page(void *page)
{
    munmap(page, HUGE_PAGE_SIZE);
}

void *heap_resize(void *memory, size_t size)
{
    return checked(realloc(memory, MAX(size, 1)), size);
}

void *heap_copy(const void *data, size_t size)
{
    void *copy = heap_resize(NULL, size);
    return size ? memcpy(copy, data, size) : copy;
}

char *heap_copy_text(const char *text)
{
    return heap_copy(text, strlen(text) + 1);
}
