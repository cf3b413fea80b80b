#include "control/metrics/sheet.h"

const struct metric_description metric_descriptions[METRIC_COUNT] = {
#define X(name, first, second, help) {#name, {first, second}, help},
    METRICS(X)
#undef X
};

void histogram_observe(struct histogram *histogram, double first_bound, double value)
{
    for (unsigned i = 0; i < BUCKETS; i++)
        histogram->buckets[i] += value <= bucket_bound(first_bound, i);
    histogram->count++;
    histogram->sum += value;
}

/* A daemon's samples come one after another, so its name is kept once. */
static uint32_t keep_label(struct sheet *sheet, unsigned index, const char *label)
{
    uint32_t *last = &sheet->last_labels[index];

    if (!sheet->text.length || strcmp((const char *)sheet->text.data + *last, label) != 0) {
        *last = (uint32_t)sheet->text.length;
        buffer_append(&sheet->text, label, strlen(label) + 1);
    }
    return *last;
}

void sheet_add(struct sheet *sheet, enum metric metric, const char *first, const char *second,
               double value)
{
    const char *const *names = metric_descriptions[metric].labels;
    struct sample sample = {.value = value};

    INVARIANT(!first == !names[0] && !second == !names[1]);
    if (first)
        sample.labels[0] = keep_label(sheet, 0, first);
    if (second)
        sample.labels[1] = keep_label(sheet, 1, second);
    buffer_append(&sheet->samples[metric], &sample, sizeof(sample));
}

void sheet_copy(struct sheet *to, const struct sheet *from)
{
    *to = (struct sheet){.totals = from->totals, .histograms = from->histograms};
    for (size_t i = 0; i < METRIC_COUNT; i++)
        buffer_append(&to->samples[i], from->samples[i].data, from->samples[i].length);
    buffer_append(&to->text, from->text.data, from->text.length);
}

void sheet_free(struct sheet *sheet)
{
    for (size_t i = 0; i < METRIC_COUNT; i++)
        buffer_free(&sheet->samples[i]);
    buffer_free(&sheet->text);
    *sheet = (struct sheet){0};
}
