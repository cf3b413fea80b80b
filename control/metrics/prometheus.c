/* Writes a sheet as Prometheus reads it. Any thread. */
#include "control/metrics/sheet.h"

#define PREFIX "meshplane_"
#define NUMBER "%.15g"

static void write_heading(struct buffer *text, const char *name, const char *type, const char *help)
{
    buffer_format(text, "# HELP " PREFIX "%s %s\n# TYPE " PREFIX "%s %s\n", name, help, name, type);
}

static void write_label(struct buffer *text, char opener, const char *name, const char *value)
{
    buffer_format(text, "%c%s=\"", opener, name);
    for (const char *at = value; *at; at++) {
        if (strchr("\\\"\n", *at))
            buffer_append(text, "\\", 1);
        buffer_append(text, *at == '\n' ? "n" : at, 1);
    }
    buffer_append(text, "\"", 1);
}

static void write_metric(struct buffer *text, const struct sheet *sheet, enum metric metric)
{
    const struct metric_description *about = &metric_descriptions[metric];
    const char *ending = strrchr(about->name, '_');

    write_heading(text, about->name, ending && strcmp(ending, "_total") == 0 ? "counter" : "gauge",
                  about->help);
    for (size_t i = 0; i < sheet_count(sheet, metric); i++) {
        const struct sample *sample = sheet_at(sheet, metric, i);
        buffer_format(text, PREFIX "%s", about->name);
        for (unsigned label = 0; label < 2 && about->labels[label]; label++)
            write_label(text, label ? ',' : '{', about->labels[label],
                        sample_label(sheet, sample, label));
        buffer_format(text, "%s " NUMBER "\n", about->labels[0] ? "}" : "", sample->value);
    }
}

static void write_histogram(struct buffer *text, const char *name, double first_bound,
                            const char *help, const struct histogram *histogram)
{
    write_heading(text, name, "histogram", help);
    for (unsigned i = 0; i < BUCKETS; i++)
        buffer_format(text, PREFIX "%s_bucket{le=\"" NUMBER "\"} %" PRIu64 "\n", name,
                      bucket_bound(first_bound, i), histogram->buckets[i]);
    buffer_format(text, PREFIX "%s_bucket{le=\"+Inf\"} %" PRIu64 "\n", name, histogram->count);
    buffer_format(text, PREFIX "%s_sum " NUMBER "\n", name, histogram->sum);
    buffer_format(text, PREFIX "%s_count %" PRIu64 "\n", name, histogram->count);
}

/* Drops and the workers' time are there already, with labels. */
static void write_counter(struct buffer *text, const char *name, const char *help, uint64_t value)
{
    if (counter_drop_reason(name) || strcmp(name, "busy_ns_total") == 0)
        return;
    write_heading(text, name, "counter", help);
    buffer_format(text, PREFIX "%s %" PRIu64 "\n", name, value);
}

void sheet_write_prometheus(const struct sheet *sheet, struct buffer *text)
{
    for (enum metric metric = 0; metric < METRIC_COUNT; metric++)
        if (sheet_count(sheet, metric))
            write_metric(text, sheet, metric);
#define X(name, help) write_counter(text, #name "_total", help, sheet->totals.name);
    COUNTERS(X)
#undef X
#define X(name, bound, help) write_histogram(text, #name, bound, help, &sheet->histograms.name);
    HISTOGRAMS(X)
#undef X
}
