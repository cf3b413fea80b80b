/* A bounded set of byte ranges of a stream. All zeros is an empty one. */
#pragma once

#include "common/util.h"

#define RANGES_MAX 64

struct range {
    uint64_t start;
    uint64_t end;
};

struct ranges {
    unsigned count;
    struct range items[RANGES_MAX]; /* ascending, and never touching */
};

/* Fails, changing nothing, if the set would need more than RANGES_MAX ranges. */
bool ranges_add(struct ranges *ranges, uint64_t start, uint64_t end);
/* Like ranges_add(), but a full set takes in the gap next to the range too. */
void ranges_cover(struct ranges *ranges, uint64_t start, uint64_t end);
void ranges_remove_below(struct ranges *ranges, uint64_t offset);

/* How many bytes from offset 0 are in the set without a gap. */
static inline uint64_t ranges_prefix(const struct ranges *ranges)
{
    return ranges->count && ranges->items[0].start == 0 ? ranges->items[0].end : 0;
}

static inline uint64_t ranges_end(const struct ranges *ranges)
{
    return ranges->count ? ranges->items[ranges->count - 1].end : 0;
}
