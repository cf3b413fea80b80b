#include "apps/meshctl/top_view.h"

#include <math.h>
#include <stdlib.h>

#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "common/heap.h"

#define ENDED_MOVES_SHOWN 5

static const char *const wanted[] = {
    "start_time_seconds",      "drops_total",         "daemons_unlisted",
    "worker_responsive",       "worker_events_total", "worker_busy_seconds_total",
    "worker_rx_packets_total", "daemon_info",         "worker_tx_packets_total",
    "daemon_worker",           "daemon_events_total", "daemon_outputs_total",
    "daemon_state_bytes",      "daemon_errors_total", "daemon_held_back",
};

/* Each metric's rows go by their first label, so that two samples can be matched. */
static json_t *index_sample(const json_t *answer)
{
    json_t *sample = json_pack("{sO?}", "at_s", json_object_get(answer, "at_s"));
    const char *name;
    json_t *rows, *row;
    size_t i;

    json_object_foreach(json_object_get(answer, "metrics"), name, rows) {
        json_t *by_label = json_object();
        json_array_foreach(rows, i, row)
            json_object_set(by_label, json_string_value(json_array_get(row, 1)) ?: "", row);
        json_object_set_new(sample, name, by_label);
    }
    return sample;
}

static int sample_node(struct cli *cli, const char *node, json_t *samples)
{
    json_t *names = json_array();
    json_t *answer;

    for (size_t i = 0; i < ARRAY_LENGTH(wanted); i++)
        json_array_append_new(names, json_string(wanted[i]));
    int status =
        cluster_call(cli, "sample", json_pack("{ss so}", "node", node, "metrics", names), &answer);
    if (status < 0)
        return status == -EACCES ? status : 0;
    json_object_set_new(samples, node, index_sample(answer));
    json_decref(answer);
    return 0;
}

int top_look(struct cli *cli, json_t **look)
{
    json_t *nodes = json_array(), *moves = json_array(), *samples = json_object();
    const json_t *node;
    bool stale = false;
    size_t i;

    int status = cluster_list(cli, "nodes", "nodes", NULL, nodes, &stale)
                     ?: cluster_list(cli, "migrations", "migrations", NULL, moves, &stale);
    json_array_foreach(nodes, i, node)
        if (status == 0 && strcmp(print_field(node, "state").text, "left") != 0 &&
            strcmp(print_field(node, "health").text, "healthy") == 0)
            status = sample_node(cli, print_field(node, "name").text, samples);
    *look = json_pack("{so so so}", "nodes", nodes, "moves", moves, "samples", samples);
    if (status < 0)
        json_decref(*look);
    return status;
}

/* Two samples of one node. Either may be NULL. */
struct interval {
    const json_t *before;
    const json_t *now;
};

static const json_t *cell(const json_t *sample, const char *metric, const char *label, size_t index)
{
    return json_array_get(json_object_get(json_object_get(sample, metric), label), index);
}

static json_t *level(const struct interval *interval, const char *metric, const char *label)
{
    const json_t *value = cell(interval->now, metric, label, 0);

    return value ? json_integer(llround(json_number_value(value))) : json_null();
}

/* NAN unless both samples have it. A counter that has gone back has started again. */
static double rate(const struct interval *interval, const char *metric, const char *label)
{
    const json_t *first = cell(interval->before, metric, label, 0);
    const json_t *last = cell(interval->now, metric, label, 0);
    double seconds = json_number_value(json_object_get(interval->now, "at_s")) -
                     json_number_value(json_object_get(interval->before, "at_s"));

    if (!first || !last || seconds <= 0 || json_number_value(last) < json_number_value(first))
        return NAN;
    return (json_number_value(last) - json_number_value(first)) / seconds;
}

static double total_rate(const struct interval *interval, const char *metric)
{
    double total = interval->now ? 0 : NAN;
    const char *label;
    json_t *row;

    json_object_foreach(json_object_get(interval->now, metric), label, row)
        total += rate(interval, metric, label);
    return total;
}

static json_t *rounded(double value)
{
    return isnan(value) ? json_null() : json_integer(llround(value));
}

static json_t *percent(double share)
{
    return rounded(share > 1 ? 100 : 100 * share);
}

static json_t *describe_node(const json_t *node, const struct interval *interval)
{
    double workers = json_number_value(json_object_get(node, "workers"));

    return json_pack("{sO? sO? sO? sO? sO? sO? so so so so}", "node", json_object_get(node, "name"),
                     "state", json_object_get(node, "state"), "health",
                     json_object_get(node, "health"), "maintenance",
                     json_object_get(node, "maintenance"), "leader",
                     json_object_get(node, "leader"), "daemons", json_object_get(node, "daemons"),
                     "daemons_unlisted", level(interval, "daemons_unlisted", ""), "busy_percent",
                     percent(total_rate(interval, "worker_busy_seconds_total") / workers),
                     "events_per_s", rounded(total_rate(interval, "worker_events_total")),
                     "drops_per_s", rounded(total_rate(interval, "drops_total")));
}

static void add_workers(json_t *rows, const char *node, const struct interval *interval)
{
    const char *worker;
    json_t *row;

    json_object_foreach(json_object_get(interval->now, "worker_responsive"), worker, row)
        json_array_append_new(
            rows,
            json_pack("{ss sI sb so so so so}", "node", node, "worker",
                      (json_int_t)strtoll(worker, NULL, 10), "responsive",
                      json_number_value(json_array_get(row, 0)) != 0, "busy_percent",
                      percent(rate(interval, "worker_busy_seconds_total", worker)), "events_per_s",
                      rounded(rate(interval, "worker_events_total", worker)), "rx_per_s",
                      rounded(rate(interval, "worker_rx_packets_total", worker)), "tx_per_s",
                      rounded(rate(interval, "worker_tx_packets_total", worker))));
}

static void add_daemons(json_t *rows, const char *node, const struct interval *interval)
{
    const char *name;
    json_t *info;

    json_object_foreach(json_object_get(interval->now, "daemon_info"), name, info)
        json_array_append_new(
            rows,
            json_pack("{ss sO? ss so so so so so sb}", "daemon", name, "kind",
                      json_array_get(info, 2), "node", node, "worker",
                      level(interval, "daemon_worker", name), "events_per_s",
                      rounded(rate(interval, "daemon_events_total", name)), "outputs_per_s",
                      rounded(rate(interval, "daemon_outputs_total", name)), "errors",
                      level(interval, "daemon_errors_total", name), "state_bytes",
                      level(interval, "daemon_state_bytes", name), "held_back",
                      json_number_value(cell(interval->now, "daemon_held_back", name, 0)) != 0));
}

static int busiest_first(const void *first, const void *second)
{
    const json_t *a = *(json_t *const *)first;
    const json_t *b = *(json_t *const *)second;
    json_int_t ahead = json_integer_value(json_object_get(b, "events_per_s")) -
                       json_integer_value(json_object_get(a, "events_per_s"));

    return ahead ? (ahead > 0) - (ahead < 0)
                 : strcmp(json_string_value(json_object_get(a, "daemon")),
                          json_string_value(json_object_get(b, "daemon")));
}

static void sort_daemons(json_t *rows)
{
    size_t count = json_array_size(rows);
    json_t **sorted = heap_zeroed((count + 1) * sizeof(json_t *));

    for (size_t i = 0; i < count; i++)
        sorted[i] = json_incref(json_array_get(rows, i));
    qsort(sorted, count, sizeof(json_t *), busiest_first);
    for (size_t i = 0; i < count; i++)
        json_array_set_new(rows, i, sorted[i]);
    free(sorted);
}

/* Those that run, and then the latest that have ended. */
static json_t *pick_moves(const json_t *moves)
{
    json_t *running = json_array(), *ended = json_array();

    for (size_t i = json_array_size(moves); i-- > 0;) {
        json_t *move = json_array_get(moves, i);
        if (!json_object_get(move, "duration_ms"))
            json_array_append(running, move);
        else if (json_array_size(ended) < ENDED_MOVES_SHOWN)
            json_array_append(ended, move);
    }
    json_array_extend(running, ended);
    json_decref(ended);
    return running;
}

json_t *top_compare(const json_t *before, const json_t *now)
{
    json_t *nodes = json_array(), *workers = json_array(), *daemons = json_array();
    const json_t *node;
    size_t i;

    json_array_foreach(json_object_get(now, "nodes"), i, node) {
        struct field_text name = print_field(node, "name");
        struct interval interval = {json_object_get(json_object_get(before, "samples"), name.text),
                                    json_object_get(json_object_get(now, "samples"), name.text)};
        if (!json_equal(cell(interval.before, "start_time_seconds", "", 0),
                        cell(interval.now, "start_time_seconds", "", 0)))
            interval.before = NULL;
        json_array_append_new(nodes, describe_node(node, &interval));
        add_workers(workers, name.text, &interval);
        add_daemons(daemons, name.text, &interval);
    }
    sort_daemons(daemons);
    return json_pack("{so so so so}", "nodes", nodes, "workers", workers, "daemons", daemons,
                     "moves", pick_moves(json_object_get(now, "moves")));
}
