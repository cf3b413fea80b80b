/* A byte array that grows. All zeros is an empty one. One thread at a time. */
#pragma once

#include "common/cursor.h"

struct buffer {
    uint8_t *data;
    size_t length;
    size_t capacity;
};

/* Makes the capacity at least `capacity`, keeping the contents. */
void buffer_reserve(struct buffer *buffer, size_t capacity);
/* Lengthens the buffer by `length` bytes, and gives a writer to fill them with. */
struct writer buffer_extend(struct buffer *buffer, size_t length);
void buffer_append(struct buffer *buffer, const void *data, size_t length);
/* Appends the text, without its terminator. */
PRINTF_LIKE(2, 3) void buffer_format(struct buffer *buffer, const char *format, ...);
void buffer_free(struct buffer *buffer);
