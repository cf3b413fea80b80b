/* Subnet ids: up to four levels of 8 bits, the widest first. Any thread. */
#pragma once

#include "common/config.h"

#define SUBNET_LEVELS 4
#define SUBNET_FORM "up to four numbers from 0 to 255, such as 3.7, or 'root'"

/* All zeros is the root, which holds every subnet. */
struct subnet {
    uint8_t depth;
    uint8_t levels[SUBNET_LEVELS];
};

struct subnet_text {
    char text[4 * SUBNET_LEVELS + 1];
};

/* Reads "3.7" or "root". */
bool subnet_parse(const char *text, struct subnet *subnet);
struct subnet_text subnet_format(struct subnet subnet);
/* A struct subnet, from [3, 7] or "3.7". */
config_type config_subnet;

/* Each subnet holds itself. */
static inline bool subnet_holds(struct subnet outer, struct subnet inner)
{
    return outer.depth <= inner.depth && memcmp(outer.levels, inner.levels, outer.depth) == 0;
}
