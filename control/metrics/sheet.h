/* One reading of a node's metrics. All zeros is an empty one. One thread at a time. */
#pragma once

#include "common/buffer.h"
#include "common/counters.h"
#include "control/metrics/catalogue.h"

enum metric {
#define X(name, first, second, help) METRIC_##name,
    METRICS(X)
#undef X
    METRIC_COUNT,
};

struct metric_description {
    const char *name;
    const char *labels[2]; /* NULL for each that it lacks */
    const char *help;
};

extern const struct metric_description metric_descriptions[METRIC_COUNT];

#define BUCKETS 12

static inline double bucket_bound(double first, unsigned bucket)
{
    return first * (1U << 2 * bucket);
}

struct histogram {
    uint64_t buckets[BUCKETS]; /* each has all that are at or under its bound */
    uint64_t count;
    double sum;
};

struct histograms {
#define X(name, bound, help) struct histogram name;
    HISTOGRAMS(X)
#undef X
};

/* An observer for each: observe_migration_pause_seconds(histograms, value), and so on. */
void histogram_observe(struct histogram *histogram, double first_bound, double value);
#define X(name, bound, help)                                                       \
    static inline void observe_##name(struct histograms *histograms, double value) \
    {                                                                              \
        histogram_observe(&histograms->name, bound, value);                        \
    }
HISTOGRAMS(X)
#undef X

struct sample {
    uint32_t labels[2]; /* places in the sheet's text */
    double value;
};

struct sheet {
    struct counters totals; /* of all threads */
    struct histograms histograms;
    struct buffer samples[METRIC_COUNT];
    struct buffer text;
    uint32_t last_labels[2];
};

/* The labels are copied. Those that the metric lacks are NULL. */
void sheet_add(struct sheet *sheet, enum metric metric, const char *first, const char *second,
               double value);
#define SHEET_ADD(sheet, name, value) sheet_add(sheet, METRIC_##name, NULL, NULL, (double)(value))
#define SHEET_ADD_FOR(sheet, name, label, value) \
    sheet_add(sheet, METRIC_##name, label, NULL, (double)(value))

void sheet_copy(struct sheet *to, const struct sheet *from);
/* Leaves it empty. */
void sheet_free(struct sheet *sheet);

static inline const char *sample_label(const struct sheet *sheet, const struct sample *sample,
                                       unsigned index)
{
    return (const char *)sheet->text.data + sample->labels[index];
}

static inline size_t sheet_count(const struct sheet *sheet, enum metric metric)
{
    return sheet->samples[metric].length / sizeof(struct sample);
}

static inline const struct sample *sheet_at(const struct sheet *sheet, enum metric metric,
                                            size_t index)
{
    return (const struct sample *)sheet->samples[metric].data + index;
}

/* prometheus.c: appends the sheet in the text exposition format. */
void sheet_write_prometheus(const struct sheet *sheet, struct buffer *text);
