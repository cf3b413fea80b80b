/*
 * Heap allocation that does not fail. Every size is capped by a stated limit before it gets here,
 * so running out means that the machine has, and the process ends with a message. Any thread.
 */
#pragma once

#include <stdlib.h>

#include "common/util.h"

#define NEW(type) ((type *)heap_zeroed(sizeof(type)))

__attribute__((malloc, returns_nonnull)) void *heap_zeroed(size_t size);
/* Zeroed, and on a cache line's boundary. */
__attribute__((malloc, returns_nonnull)) void *heap_aligned(size_t size);
/* Zeroed. It is a real huge page where the kernel has one, which is far cheaper to first touch. */
#define HUGE_PAGE_SIZE (2 * MIB)
__attribute__((malloc, returns_nonnull)) void *heap_huge_page(void);
void heap_free_huge_page(void *page);
__attribute__((returns_nonnull)) void *heap_resize(void *memory, size_t size);
__attribute__((returns_nonnull)) void *heap_copy(const void *data, size_t size);
__attribute__((returns_nonnull)) char *heap_copy_text(const char *text);
