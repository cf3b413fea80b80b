#include "common/text.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#define DIGITS "0123456789"
#define ALPHANUMERIC DIGITS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

bool text_copy(char *to, size_t size, const char *from)
{
    size_t length = strnlen(from, size - 1);

    memmove(to, from, length);
    to[length] = '\0';
    return from[length] == '\0';
}

/* The length of the printable UTF-8 character at `at`, or 0. */
static size_t printable_length(const unsigned char *at)
{
    static const uint32_t smallest[] = {0, 0, 0xa0, 0x800, 0x10000};

    if (at[0] < 0x80)
        return at[0] >= 0x20 && at[0] != 0x7f;
    size_t length = (size_t)__builtin_clz(~((uint32_t)at[0] << 24));
    if (length < 2 || length > 4)
        return 0;
    uint32_t code = at[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((at[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (at[i] & 0x3f);
    }
    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code >= smallest[length] && code <= 0x10ffff && !surrogate ? length : 0;
}

void text_make_printable(char *text)
{
    while (*text) {
        size_t length = printable_length((const unsigned char *)text);
        if (length == 0)
            *text = '?';
        text += MAX(length, 1);
    }
}

int text_check_name(const char *what, const char *name, struct error *error)
{
    size_t length = strlen(name);

    if (length < NAME_SIZE && strspn(name, ALPHANUMERIC) > 0 &&
        strspn(name, ALPHANUMERIC "._-") == length)
        return 0;
    return FAIL(error, -EINVAL,
                "'%.80s' is not a valid %s name: use 1 to %d letters, digits, '.', '_' or '-', "
                "and start with a letter or digit",
                name, what, NAME_SIZE - 1);
}

bool text_to_u64(const char *text, uint64_t *value)
{
    if (text[0] == '\0' || text[strspn(text, DIGITS)] != '\0')
        return false;
    errno = 0;
    *value = strtoull(text, NULL, 10);
    return errno == 0;
}

void text_from_bytes(char *text, const uint8_t *bytes, size_t length)
{
    sodium_bin2hex(text, 2 * length + 1, bytes, length);
}

bool text_to_bytes(const char *text, uint8_t *bytes, size_t length)
{
    return strlen(text) == 2 * length &&
           sodium_hex2bin(bytes, length, text, 2 * length, NULL, NULL, NULL) == 0;
}

struct id_text text_from_id(uint64_t id)
{
    struct id_text result;

    snprintf(result.text, sizeof(result.text), "0x%016" PRIx64, id);
    return result;
}

bool text_to_id(const char *text, uint64_t *id)
{
    uint8_t bytes[8];

    if (strncmp(text, "0x", 2) != 0 || !text_to_bytes(text + 2, bytes, sizeof(bytes)))
        return false;
    *id = strtoull(text, NULL, 16);
    return true;
}

struct date_text text_from_date(uint64_t seconds)
{
    time_t time = (time_t)MIN(seconds, UINT64_C(1) << 37); /* within what gmtime can show */
    struct date_text date;
    struct tm utc;

    strftime(date.text, sizeof(date.text), "%F %T UTC", gmtime_r(&time, &utc));
    return date;
}
