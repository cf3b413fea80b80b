/* Hardware that few nodes have, and that a daemon which does not ask for it should leave free. */
#include "control/placement/roster.h"

#define HARDWARE_PREFIX "hardware."

/* A node has one if it has the first word as a tag, alone or after HARDWARE_PREFIX. */
static const char *const resources[][4] = {
    {"gpu", "cuda", "rocm"},
    {"fpga"},
    {"tpu"},
    {"accelerator"},
};

uint8_t scarce_held(const struct capabilities *set)
{
    uint8_t held = 0;

    for (unsigned i = 0; i < set->count; i++) {
        const char *key = set->items[i].key->text;
        if (strncmp(key, HARDWARE_PREFIX, strlen(HARDWARE_PREFIX)) == 0)
            key += strlen(HARDWARE_PREFIX);
        for (unsigned bit = 0; bit < ARRAY_LENGTH(resources); bit++)
            if (strcmp(key, resources[bit][0]) == 0 &&
                strcmp(set->items[i].value->text, "false") != 0)
                held |= 1U << bit;
    }
    return held;
}

uint8_t scarce_asked(const char *key)
{
    uint8_t asked = 0;

    for (unsigned bit = 0; bit < ARRAY_LENGTH(resources); bit++)
        for (const char *const *word = resources[bit]; *word; word++)
            if (strstr(key, *word))
                asked |= 1U << bit;
    return asked;
}
