/* How a producer spreads its events over a group's members. Any thread. */
#pragma once

#include "common/util.h"

enum routing {
    ROUTING_ROUND_ROBIN,
    ROUTING_WEIGHTED,
    ROUTING_LEAST_CONNECTIONS,
    ROUTING_LEAST_LATENCY,
    ROUTING_POWER_OF_TWO,
    ROUTING_CONSISTENT_HASH,
};

#define ROUTING_CHOICES \
    "round_robin|weighted|least_connections|least_latency|power_of_two|consistent_hash"

/* Its place among the choices, or -1. `name` may be NULL. */
static inline int routing_from_name(const char *name)
{
    const char *choice = ROUTING_CHOICES;

    for (int routing = 0; name && *choice; routing++) {
        size_t length = strcspn(choice, "|");
        if (length == strlen(name) && strncmp(choice, name, length) == 0)
            return routing;
        choice += length + (choice[length] == '|');
    }
    return -1;
}
