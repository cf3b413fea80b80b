/* Counts durations in buckets that are at most 1/64 of their value wide. All zeros is empty. */
#pragma once

#include "common/util.h"

#define HISTOGRAM_STEP_BITS 6
#define HISTOGRAM_STEPS (1U << HISTOGRAM_STEP_BITS)

struct histogram {
    uint64_t count;
    uint64_t largest;
    uint64_t buckets[64 * HISTOGRAM_STEPS];
};

static inline void histogram_add(struct histogram *histogram, uint64_t value, uint64_t times)
{
    unsigned shift = 63U - (unsigned)__builtin_clzll(value | HISTOGRAM_STEPS) - HISTOGRAM_STEP_BITS;

    histogram->buckets[shift * HISTOGRAM_STEPS + (value >> shift)] += times;
    histogram->count += times;
    histogram->largest = MAX(histogram->largest, value);
}

/* A value that this share of the values do not exceed. It errs on the high side. */
static inline uint64_t histogram_quantile(const struct histogram *histogram, double share)
{
    uint64_t seen = 0;

    for (unsigned i = 0; i < ARRAY_LENGTH(histogram->buckets); i++) {
        seen += histogram->buckets[i];
        if (seen && (double)seen >= share * (double)histogram->count) {
            unsigned shift = MAX(i / HISTOGRAM_STEPS, 1) - 1;
            return MIN(((uint64_t)(i - shift * HISTOGRAM_STEPS + 1) << shift) - 1,
                       histogram->largest);
        }
    }
    return 0;
}
