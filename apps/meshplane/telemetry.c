#include "apps/meshplane/telemetry.h"

#include <ctype.h>
#include <rte_telemetry.h>
#include <stdio.h>

#include "apps/meshplane/observer.h"

/* The telemetry has no fractions, so a time or a ratio is text. */
static void add_sample(struct rte_tel_data *dictionary, const char *name, const char *label,
                       double value)
{
    char key[RTE_TEL_MAX_STRING_LEN];
    char text[32];

    snprintf(key, sizeof(key), "%s%s%s", name, label ? "/" : "", label ?: "");
    for (char *at = key + strlen(name) + !!label; *at; at++)
        *at = isalnum((unsigned char)*at) ? *at : '_';
    snprintf(text, sizeof(text), "%.15g", value);
    if (strstr(name, "_seconds") || strstr(name, "_ratio"))
        rte_tel_data_add_dict_string(dictionary, key, text);
    else
        rte_tel_data_add_dict_u64(dictionary, key, (uint64_t)value);
}

static int give_counters(const struct sheet *sheet, const char *unused, struct rte_tel_data *answer)
{
#define X(name, help) rte_tel_data_add_dict_u64(answer, #name, sheet->totals.name);
    COUNTERS(X)
#undef X
    return 0;
}

/* Those of which there is one for each worker, port, daemon or group are asked for by that. */
static bool is_of_node(const char *label)
{
    static const char *const subjects[] = {"worker", "port", "daemon", "group"};

    for (size_t i = 0; label && i < ARRAY_LENGTH(subjects); i++)
        if (strcmp(label, subjects[i]) == 0)
            return false;
    return true;
}

static int give_node(const struct sheet *sheet, struct rte_tel_data *answer)
{
    for (enum metric metric = 0; metric < METRIC_COUNT; metric++) {
        const struct metric_description *about = &metric_descriptions[metric];
        for (size_t i = 0; is_of_node(about->labels[0]) && i < sheet_count(sheet, metric); i++) {
            const struct sample *sample = sheet_at(sheet, metric, i);
            add_sample(answer, about->name,
                       about->labels[0] ? sample_label(sheet, sample, 0) : NULL, sample->value);
        }
    }
    return 0;
}

/* `subject` is LABEL=VALUE. */
static int give_metrics(const struct sheet *sheet, const char *subject, struct rte_tel_data *answer)
{
    char named[RTE_TEL_MAX_STRING_LEN];
    int status = -ENOENT;

    if (!subject || !subject[0])
        return give_node(sheet, answer);
    for (enum metric metric = 0; metric < METRIC_COUNT; metric++) {
        const struct metric_description *about = &metric_descriptions[metric];
        for (size_t i = 0; about->labels[0] && i < sheet_count(sheet, metric); i++) {
            const struct sample *sample = sheet_at(sheet, metric, i);
            snprintf(named, sizeof(named), "%s=%s", about->labels[0],
                     sample_label(sheet, sample, 0));
            if (strcmp(named, subject) != 0)
                continue;
            add_sample(answer, about->name,
                       about->labels[1] ? sample_label(sheet, sample, 1) : NULL, sample->value);
            status = 0;
        }
    }
    return status;
}

static int answer_with(int (*give)(const struct sheet *, const char *, struct rte_tel_data *),
                       const char *parameters, struct rte_tel_data *answer)
{
    struct sheet sheet;

    if (!observer_read(&sheet))
        return -ETIMEDOUT;
    rte_tel_data_start_dict(answer);
    int status = give(&sheet, parameters, answer);
    sheet_free(&sheet);
    return status;
}

static int on_counters(const char *command, const char *parameters, struct rte_tel_data *answer)
{
    return answer_with(give_counters, parameters, answer);
}

static int on_metrics(const char *command, const char *parameters, struct rte_tel_data *answer)
{
    return answer_with(give_metrics, parameters, answer);
}

void telemetry_register(void)
{
    rte_telemetry_register_cmd("/meshplane/counters", on_counters,
                               "The counters of meshctl stats. Takes no parameters");
    rte_telemetry_register_cmd(
        "/meshplane/metrics", on_metrics,
        "The node's metrics. Parameters: none, or worker=N, port=NAME, daemon=NAME or group=NAME");
}
