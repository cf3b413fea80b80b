/* Where a daemon runs, with all that a stranger needs to reach it. Any thread. */
#pragma once

#include "common/address.h"
#include "common/cursor.h"

struct location {
    uint64_t epoch;
    uint64_t life;   /* the epoch at which its state last started afresh */
    uint64_t ticket; /* 0, but in a redirect after a move: that move's id */
    uint64_t node_id;
    unsigned worker;
    struct contacts contacts;
};

#define LOCATION_WIRE_MAX (34 + 10 * PORTS_MAX)

void location_write(struct writer *writer, const struct location *location);
void location_read(struct reader *reader, struct location *location);
