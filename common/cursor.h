/*
 * The one way to read bytes from outside, and its twin for writing. Any thread.
 *
 * A read past the end gives zeros and marks the reader failed, so a parser reads all its fields
 * and checks once. Integers are little-endian, except for the `be` forms.
 */
#pragma once

#include <endian.h>

#include "common/util.h"

struct reader {
    const uint8_t *at;
    size_t left;
    bool failed;
};

static inline struct reader reader_of(const void *data, size_t length)
{
    return (struct reader){.at = data, .left = length};
}

/* For hot paths: assigning a whole struct goes through the stack, and stalls on the way. */
static inline void reader_set(struct reader *reader, const void *data, size_t length)
{
    reader->at = data;
    reader->left = length;
    reader->failed = false;
}

/* The next `length` bytes in place, or NULL. */
static inline const uint8_t *read_span(struct reader *reader, size_t length)
{
    const uint8_t *span = reader->at;

    if (UNLIKELY(length > reader->left)) {
        reader->failed = true;
        reader->left = 0;
        return NULL;
    }
    reader->at += length;
    reader->left -= length;
    return span;
}

static inline void read_bytes(struct reader *reader, void *to, size_t length)
{
    const uint8_t *span = read_span(reader, length);

    if (LIKELY(span))
        memcpy(to, span, length);
    else
        memset(to, 0, length);
}

/* Text is a length byte and that many bytes, none of them zero. */
static inline void read_text(struct reader *reader, char *to, size_t size)
{
    uint8_t length;

    read_bytes(reader, &length, 1);
    const uint8_t *span = read_span(reader, length);
    if (!span || length >= size || memchr(span, 0, length)) {
        reader->failed = true;
        to[0] = '\0';
        return;
    }
    memcpy(to, span, length);
    to[length] = '\0';
}

/* memcpy(), with no call for the few bytes that most events and messages have. */
static inline void copy_bytes(void *to, const void *from, size_t length)
{
#define COPY_ENDS(size)      \
    (memcpy(to, from, size), \
     memcpy((char *)to + length - (size), (const char *)from + length - (size), size))
    if (length > 64 || (length < 4 && length > 0))
        memcpy(to, from, length);
    else if (length > 32)
        COPY_ENDS(32);
    else if (length > 16)
        COPY_ENDS(16);
    else if (length >= 8)
        COPY_ENDS(8);
    else if (length >= 4)
        COPY_ENDS(4);
#undef COPY_ENDS
}

/* Writes into memory that the caller has sized, so running out is a bug. */
struct writer {
    uint8_t *start;
    size_t length;
    size_t capacity;
};

static inline struct writer writer_of(void *memory, size_t capacity)
{
    return (struct writer){.start = memory, .capacity = capacity};
}

/* A writer over `size` bytes of the enclosing block's stack. */
#define WRITER_ON_STACK(name, size) \
    uint8_t name##_memory[size];    \
    struct writer name = writer_of(name##_memory, size)

static inline uint8_t *write_span(struct writer *writer, size_t length)
{
    uint8_t *span = writer->start + writer->length;

    INVARIANT(length <= writer->capacity - writer->length);
    writer->length += length;
    return span;
}

static inline void write_bytes(struct writer *writer, const void *data, size_t length)
{
    if (length)
        memcpy(write_span(writer, length), data, length);
}

#define TEXT_WIRE_MAX 256 /* the most that write_text() writes: longer text is cut */

static inline void write_text(struct writer *writer, const char *text)
{
    uint8_t length = (uint8_t)MIN(strlen(text), TEXT_WIRE_MAX - 1);

    write_bytes(writer, &length, 1);
    write_bytes(writer, text, length);
}

#define CURSOR_INTEGER(name, type, swap)                               \
    static inline type read_##name(struct reader *reader)              \
    {                                                                  \
        type value;                                                    \
        read_bytes(reader, &value, sizeof(value));                     \
        return swap(value);                                            \
    }                                                                  \
    static inline void write_##name(struct writer *writer, type value) \
    {                                                                  \
        value = swap(value);                                           \
        write_bytes(writer, &value, sizeof(value));                    \
    }

CURSOR_INTEGER(u8, uint8_t, (uint8_t))
CURSOR_INTEGER(u16, uint16_t, htole16)
CURSOR_INTEGER(u32, uint32_t, htole32)
CURSOR_INTEGER(u64, uint64_t, htole64)
CURSOR_INTEGER(be16, uint16_t, htobe16)
CURSOR_INTEGER(be32, uint32_t, htobe32)
