#include "common/heap.h"

#include "common/log.h"

static void *checked(void *memory, size_t size)
{
    if (!memory) {
        log_error("out of memory: cannot allocate %zu bytes", size);
        abort();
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
