#include "common/duration.h"

#include "common/text.h"

static const struct {
    const char *name;
    uint64_t ms;
} units[] = {{"ms", 1}, {"s", 1000}, {"m", 60000}, {"h", 3600000}, {"d", 86400000}};

/* Takes one number and its unit from the text. */
static bool take_part(const char **text, uint64_t *ms)
{
    size_t length = strspn(*text, "0123456789");
    char digits[11];
    uint64_t number;

    if (length >= sizeof(digits))
        return false;
    text_copy(digits, length + 1, *text);
    for (size_t i = 0; i < ARRAY_LENGTH(units) && text_to_u64(digits, &number); i++) {
        if (strncmp(*text + length, units[i].name, strlen(units[i].name)) != 0)
            continue;
        *text += length + strlen(units[i].name);
        *ms = number * units[i].ms;
        return true;
    }
    return false;
}

bool duration_parse(const char *text, uint64_t least_ms, uint64_t most_ms, uint64_t *ms)
{
    uint64_t part;

    *ms = 0;
    do {
        if (!take_part(&text, &part) || part > most_ms - *ms)
            return false;
        *ms += part;
    } while (*text);
    return *ms >= least_ms;
}
