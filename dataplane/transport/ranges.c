#include "dataplane/transport/ranges.h"

/* The first range that ends at or after `offset`. */
static unsigned first_reaching(const struct ranges *ranges, uint64_t offset)
{
    unsigned index = 0;

    while (index < ranges->count && ranges->items[index].end < offset)
        index++;
    return index;
}

/* Moves the ranges from index `from` on so that they start at index `to`. */
static void shift(struct ranges *ranges, unsigned to, unsigned from)
{
    if (from < ranges->count)
        memmove(&ranges->items[to], &ranges->items[from],
                (ranges->count - from) * sizeof(ranges->items[0]));
    ranges->count = ranges->count + to - from;
}

bool ranges_add(struct ranges *ranges, uint64_t start, uint64_t end)
{
    if (LIKELY(ranges->count == 1 && ranges->items[0].end == start)) {
        ranges->items[0].end = end;
        return true;
    }
    unsigned first = first_reaching(ranges, start);
    unsigned past = first;

    for (; past < ranges->count && ranges->items[past].start <= end; past++) {
        start = MIN(start, ranges->items[past].start);
        end = MAX(end, ranges->items[past].end);
    }
    if (past == first && ranges->count == RANGES_MAX)
        return false;
    shift(ranges, first + 1, past);
    ranges->items[first] = (struct range){start, end};
    return true;
}

void ranges_cover(struct ranges *ranges, uint64_t start, uint64_t end)
{
    if (ranges_add(ranges, start, end))
        return;
    struct range *near = &ranges->items[MIN(first_reaching(ranges, start), RANGES_MAX - 1)];
    near->start = MIN(near->start, start);
    near->end = MAX(near->end, end);
}

void ranges_remove_below(struct ranges *ranges, uint64_t offset)
{
    shift(ranges, 0, first_reaching(ranges, offset + 1));
    if (ranges->count)
        ranges->items[0].start = MAX(ranges->items[0].start, offset);
}
