/* sample: some of a node's metrics as JSON, for `meshctl top`. */
#include "control/metrics/metrics.h"

#define NAMES_MAX 16
#define SAMPLES_MAX 1000 /* of one metric, so that all that `top` asks for fit one answer */

/* [VALUE, LABEL...] for each. */
static json_t *list_samples(const struct sheet *sheet, enum metric metric)
{
    json_t *list = json_array();

    for (size_t i = 0; i < MIN(sheet_count(sheet, metric), SAMPLES_MAX); i++) {
        const struct sample *sample = sheet_at(sheet, metric, i);
        json_t *row = json_pack("[f]", sample->value);
        for (unsigned label = 0; label < 2 && metric_descriptions[metric].labels[label]; label++)
            json_array_append_new(row, json_string(sample_label(sheet, sample, label)));
        json_array_append_new(list, row);
    }
    return list;
}

static void reply_with_samples(struct job *job)
{
    const struct sheet *sheet = collector_sheet(job->control->collector);
    const json_t *names = json_object_get(job->arguments, "metrics");
    json_t *metrics = json_object();

    for (size_t i = 0; i < MIN(json_array_size(names), NAMES_MAX); i++) {
        const char *name = json_string_value(json_array_get(names, i)) ?: "";
        for (enum metric metric = 0; metric < METRIC_COUNT; metric++)
            if (strcmp(name, metric_descriptions[metric].name) == 0)
                json_object_set_new(metrics, name, list_samples(sheet, metric));
    }
    job_reply(job, json_pack("{sf so}", "at_s", (double)control_now(job->control) / SECOND,
                             "metrics", metrics));
}

/* {"node", "metrics"}. A name that this release lacks is left out. */
void api_sample(struct job *job)
{
    if (!job_pass_on_within(job, "sample", 2 * READING_TIMEOUT))
        job_read_metrics(job, reply_with_samples);
}
