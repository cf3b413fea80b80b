#include "control/placement/quantity.h"

#include <ctype.h>
#include <stdlib.h>

/* strtod() alone would take "inf", "nan" and hexadecimal too. */
static void read_number(const char *text, struct quantity *quantity)
{
    char *end;

    if (text[strspn(text, "0123456789+-.eE")] != '\0')
        return;
    quantity->number = strtod(text, &end);
    quantity->is_number = end != text && *end == '\0';
}

static void read_version(const char *text, struct quantity *quantity)
{
    text += *text == 'v';
    if (!isdigit((unsigned char)*text))
        return;
    for (unsigned part = 0; part < VERSION_PARTS; part++) {
        char *end;
        unsigned long long number = strtoull(text, &end, 10);
        if (number > UINT32_MAX)
            return;
        quantity->version[part] = (uint32_t)number;
        text = end;
        if (part + 1 == VERSION_PARTS || text[0] != '.' || !isdigit((unsigned char)text[1]))
            break;
        text++;
    }
    /* A letter would be a unit, and "512MB" must not pass for more than "16GB". */
    quantity->has_suffix = *text != '\0';
    quantity->is_version = !quantity->has_suffix || strchr("-+_~.", *text);
}

struct quantity quantity_read(const char *text)
{
    struct quantity quantity = {0};

    read_number(text, &quantity);
    read_version(text, &quantity);
    return quantity;
}

bool quantity_compare(const struct quantity *a, const struct quantity *b, int *order)
{
    *order = 0;
    if (a->is_number && b->is_number) {
        *order = (a->number > b->number) - (a->number < b->number);
        return true;
    }
    for (unsigned i = 0; i < VERSION_PARTS && *order == 0; i++)
        *order = (a->version[i] > b->version[i]) - (a->version[i] < b->version[i]);
    return a->is_version && b->is_version;
}
