#include "common/buffer.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/heap.h"

void buffer_reserve(struct buffer *buffer, size_t capacity)
{
    if (capacity <= buffer->capacity && buffer->data)
        return;
    buffer->capacity = MAX(capacity, 2 * buffer->capacity);
    buffer->data = heap_resize(buffer->data, buffer->capacity);
}

struct writer buffer_extend(struct buffer *buffer, size_t length)
{
    buffer_reserve(buffer, buffer->length + length);
    buffer->length += length;
    return writer_of(buffer->data + buffer->length - length, length);
}

void buffer_append(struct buffer *buffer, const void *data, size_t length)
{
    struct writer writer = buffer_extend(buffer, length);

    write_bytes(&writer, data, length);
}

void buffer_format(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    char *text;

    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    INVARIANT(length >= 0);
    buffer_append(buffer, text, (size_t)length);
    free(text);
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}
