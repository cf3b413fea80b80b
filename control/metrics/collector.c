/*
 * Asks the workers for their part of a reading. A worker that hangs is when metrics matter most, so
 * it is waited for only briefly, and is not asked again until it has answered.
 */
#include <stdio.h>

#include "common/heap.h"
#include "control/cluster/tenants.h"
#include "control/metrics/metrics.h"

#define GRAPH_QUESTION "counters"

struct source {
    bool is_asked;
    bool is_late;      /* so what it says of its daemons is of an earlier reading */
    bool has_answered; /* for this reading */
    struct counters counters;
};

struct collector {
    struct control *control;
    struct sheet sheet;
    unsigned awaited;
    struct timer deadline; /* runs while a reading is being taken */
    STAILQ_HEAD(, job) readers;
    struct source sources[];
};

struct collector *collector_create(struct control *control)
{
    struct collector *collector =
        heap_zeroed(sizeof(*collector) + control->config->workers * sizeof(struct source));

    collector->control = control;
    STAILQ_INIT(&collector->readers);
    return collector;
}

void collector_destroy(struct collector *collector)
{
    timer_stop(&collector->control->timers, &collector->deadline);
    sheet_free(&collector->sheet);
    free(collector);
}

const struct sheet *collector_sheet(const struct collector *collector)
{
    return &collector->sheet;
}

static void measure_worker(struct sheet *sheet, unsigned worker, const struct source *source)
{
    const struct counters *counters = &source->counters;
    char label[16];

    snprintf(label, sizeof(label), "%u", worker);
    SHEET_ADD_FOR(sheet, worker_responsive, label, source->has_answered);
    SHEET_ADD_FOR(sheet, worker_busy_seconds_total, label, (double)counters->busy_ns / SECOND);
    SHEET_ADD_FOR(sheet, worker_events_total, label, counters->events);
    SHEET_ADD_FOR(sheet, worker_rx_packets_total, label, counters->rx_packets);
    SHEET_ADD_FOR(sheet, worker_tx_packets_total, label, counters->tx_packets);
    counters_add(&sheet->totals, counters);
}

static void measure_drop(struct sheet *sheet, const char *counter, uint64_t value)
{
    const char *reason = counter_drop_reason(counter);

    if (reason)
        SHEET_ADD_FOR(sheet, drops_total, reason, value);
}

static void finish(struct timer *timer)
{
    struct collector *collector = CONTAINER_OF(timer, struct collector, deadline);
    struct control *control = collector->control;
    struct sheet *sheet = &collector->sheet;

    timer_stop(&control->timers, timer);
    sheet->totals = control->counters;
    for (unsigned i = 0; i < control->config->workers; i++) {
        measure_worker(sheet, i, &collector->sources[i]);
        collector->sources[i].is_late = collector->sources[i].is_asked;
        collector->sources[i].has_answered = false;
    }
#define X(name, help) measure_drop(sheet, #name, sheet->totals.name);
    COUNTERS(X)
#undef X
    measure_control(control, sheet);
    if (control->driver.measure)
        control->driver.measure(control->driver.driver, sheet);
    for (struct job *job; (job = STAILQ_FIRST(&collector->readers));) {
        STAILQ_REMOVE_HEAD(&collector->readers, barrier_link);
        job->next(job);
    }
    sheet_free(sheet);
}

static const struct daemon_record *record_for(const struct order *order, uint64_t origin)
{
    const struct collector *collector = order->argument;

    return collector->sources[order->worker].is_late
               ? NULL
               : directory_daemon(&collector->control->directory, origin);
}

static void on_graph(struct order *order)
{
    const struct daemon_record *record = record_for(order, order->key.origin);

    if (record && !order->error.code)
        measure_graph(&((struct collector *)order->argument)->sheet, record->name, &order->data);
}

static void on_daemons(struct order *order)
{
    for (size_t i = 0; i < ORDER_ITEM_COUNT(order, struct daemon_status); i++) {
        const struct daemon_status *status = &ORDER_ITEMS(order, struct daemon_status)[i];
        const struct daemon_record *record = record_for(order, status->origin);
        if (record && status->found)
            measure_daemon(&((struct collector *)order->argument)->sheet, record, status);
    }
}

/* The last of a worker's answers. */
static void on_counters(struct order *order)
{
    struct collector *collector = order->argument;
    struct source *source = &collector->sources[order->worker];
    bool was_late = source->is_late;

    *source = (struct source){.has_answered = !was_late,
                              .counters = *ORDER_ITEMS(order, struct counters)};
    if (!was_late && --collector->awaited == 0)
        finish(&collector->deadline);
}

static void ask(struct collector *collector, struct order *order, void (*done)(struct order *))
{
    order->done = done;
    order->argument = collector;
    control_order(collector->control, order);
}

static void ask_about(struct collector *collector, const struct tenant *tenant,
                      struct order *inspection)
{
    const struct daemon_record *record =
        directory_daemon(&collector->control->directory, tenant->origin);

    buffer_append(&inspection->data, &(struct daemon_status){.origin = tenant->origin},
                  sizeof(struct daemon_status));
    if (!record || strcmp(record->kind, GRAPH_KIND) != 0)
        return;
    struct order *order = tenant_order(tenant, ORDER_ASK);
    buffer_append(&order->data, GRAPH_QUESTION, sizeof(GRAPH_QUESTION));
    ask(collector, order, on_graph);
}

static void begin(struct collector *collector)
{
    struct control *control = collector->control;
    struct order *inspections[WORKERS_MAX] = {0};
    uint64_t listed = MIN(control->config->listed_daemons, control->tenants.count);

    SHEET_ADD(&collector->sheet, daemons_unlisted, control->tenants.count - listed);
    for (unsigned i = 0; i < control->config->workers; i++)
        inspections[i] = collector->sources[i].is_asked ? NULL : order_create(ORDER_INSPECT, i);
    for (const struct map_slot *slot = control->tenants.slots; listed; slot++) {
        const struct tenant *tenant = slot->value;
        if (tenant && !tenant->starting && inspections[tenant->worker])
            ask_about(collector, tenant, inspections[tenant->worker]);
        listed -= tenant != NULL;
    }
    collector->awaited = 0;
    for (unsigned i = 0; i < control->config->workers; i++) {
        if (!inspections[i])
            continue;
        collector->awaited++;
        collector->sources[i].is_asked = true;
        ask(collector, inspections[i], on_daemons);
        ask(collector, order_create(ORDER_COUNTERS, i), on_counters);
    }
    control_after(control, &collector->deadline, collector->awaited ? READING_TIMEOUT : 0, finish);
}

void job_read_metrics(struct job *job, job_step *next)
{
    struct collector *collector = job->control->collector;

    job->next = next;
    STAILQ_INSERT_TAIL(&collector->readers, job, barrier_link);
    if (!timer_is_running(&collector->deadline))
        begin(collector);
}
