/* Small macros that every layer uses. Any thread. */
#pragma once

#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <sys/param.h> /* MIN and MAX */
#include <sys/queue.h>

#define ARRAY_LENGTH(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define ALWAYS_INLINE __attribute__((always_inline)) static inline
#define PRINTF_LIKE(text, first) __attribute__((format(printf, text, first)))

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)

/* Every time and duration is in nanoseconds, unless its name says otherwise. */
#define MICROSECOND UINT64_C(1000)
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)
#define NEVER UINT64_MAX

/* The body may remove `item`, but no other. */
#define TAILQ_FOREACH_MUTABLE(item, head, field)                              \
    for (__typeof__(TAILQ_FIRST(head)) item = TAILQ_FIRST(head), item##_next; \
         (item) && (item##_next = TAILQ_NEXT(item, field), true); (item) = item##_next)

/* Checked in release builds too. Never for a condition that input from outside can break. */
#define INVARIANT(condition) \
    (LIKELY(condition) ? (void)0 : invariant_failed(#condition, __FILE__, __LINE__))

__attribute__((noreturn)) void invariant_failed(const char *condition, const char *file, int line);
