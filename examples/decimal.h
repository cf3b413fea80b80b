/* Numbers as text, at a fraction of printf's cost. */
#pragma once

#include <stdint.h>
#include <string.h>

#define DECIMAL_MAX 20 /* digits of a uint64_t */

/* Writes the digits so that they end at `end`, and gives their start. Needs DECIMAL_MAX bytes. */
static inline char *decimal_before(char *end, uint64_t number)
{
    static const char pairs[] = "00010203040506070809101112131415161718192021222324"
                                "25262728293031323334353637383940414243444546474849"
                                "50515253545556575859606162636465666768697071727374"
                                "75767778798081828384858687888990919293949596979899";

    for (; number >= 100; number /= 100) {
        end -= 2;
        memcpy(end, &pairs[2 * (number % 100)], 2);
    }
    memcpy(end - 2, &pairs[2 * number], 2);
    return end - (number >= 10 ? 2 : 1);
}

/* Likewise for a label. A line is built from its end, so that no length is needed in advance. */
static inline char *label_before(char *end, const char *label)
{
    size_t length = strlen(label);

    /* NOLINTNEXTLINE(bugprone-not-null-terminated-result): outputs have no terminator */
    return memcpy(end - length, label, length);
}

/* memcpy(), with no call for a text of the usual length. */
static inline void copy_text(char *to, const char *from, size_t length)
{
    if (length < 8 || length > 16) {
        memcpy(to, from, length);
        return;
    }
    memcpy(to, from, 8);
    memcpy(to + length - 8, from + length - 8, 8);
}
