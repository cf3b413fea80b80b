/* The metrics of one daemon, from what its worker says. */
#include "control/metrics/metrics.h"

/* What a graph counts with IncrMetric. */
#define OWN_PREFIX "metric."
#define OWN_METRICS_MAX 64

static void measure_standbys(struct sheet *sheet, const struct daemon_record *record)
{
    unsigned in_sync = 0;

    for (unsigned i = 0; i < record->standby_count; i++)
        in_sync += record->standbys[i].in_sync;
    SHEET_ADD_FOR(sheet, group_standbys_wanted, record->name, record->standbys_wanted);
    SHEET_ADD_FOR(sheet, group_standbys_in_sync, record->name, in_sync);
}

void measure_daemon(struct sheet *sheet, const struct daemon_record *record,
                    const struct daemon_status *status)
{
    const char *name = record->name;

    sheet_add(sheet, METRIC_daemon_info, name, record->kind, 1);
    SHEET_ADD_FOR(sheet, daemon_worker, name, record->seat.worker);
    SHEET_ADD_FOR(sheet, daemon_epoch, name, record->epoch);
    SHEET_ADD_FOR(sheet, daemon_events_total, name, status->events);
    SHEET_ADD_FOR(sheet, daemon_outputs_total, name, status->outputs);
    SHEET_ADD_FOR(sheet, daemon_errors_total, name, status->errors);
    SHEET_ADD_FOR(sheet, daemon_state_bytes, name, status->state_bytes);
    SHEET_ADD_FOR(sheet, daemon_ring_bytes, name, status->ring_used_bytes);
    SHEET_ADD_FOR(sheet, daemon_producers, name, status->producers_attached);
    SHEET_ADD_FOR(sheet, daemon_subscribers, name, status->subscribers);
    SHEET_ADD_FOR(sheet, daemon_unread_outputs, name, status->unread_outputs);
    SHEET_ADD_FOR(sheet, daemon_held_back, name, status->held_back);
    if (!record->is_protected)
        return;
    SHEET_ADD_FOR(sheet, daemon_log_bytes, name, status->log_bytes);
    SHEET_ADD_FOR(sheet, daemon_journal_bytes, name, status->journal_bytes);
    measure_standbys(sheet, record);
}

/* By their names in `meshctl graph stats`. */
static const struct engine_counter {
    const char *name;
    enum metric metric;
    const char *label;
} engine_counters[] = {
    {"incarnation", METRIC_graph_incarnation, NULL},
    {"executions", METRIC_graph_executions_total, NULL},
    {"executions.live", METRIC_graph_executions_live, NULL},
    {"ops", METRIC_graph_ops_total, NULL},
    {"polls", METRIC_graph_polls_total, NULL},
    {"cycle.duration_ns", METRIC_graph_poll_seconds, NULL},
    {"failures", METRIC_graph_failures_total, NULL},
    {"pending_async.count", METRIC_graph_pending_ops, NULL},
    {"frontier.depth_peak", METRIC_graph_frontier_peak, NULL},
    {"budget.exceeded", METRIC_graph_budgets_spent_total, NULL},
    {"memory.bytes", METRIC_graph_memory_bytes, "values"},
    {"ingress.bytes", METRIC_graph_memory_bytes, "ingress"},
    {"backlog.bytes", METRIC_graph_memory_bytes, "backlog"},
    {"wire.sent", METRIC_graph_envelopes_total, "sent"},
    {"wire.received", METRIC_graph_envelopes_total, "received"},
    {"ingress.dropped", METRIC_graph_drops_total, "ingress_dropped"},
    {"ingress.refused", METRIC_graph_drops_total, "ingress_refused"},
    {"bus.dropped", METRIC_graph_drops_total, "bus_full"},
    {"wire.errors", METRIC_graph_drops_total, "bad_envelope"},
    {"wire.unresolved", METRIC_graph_drops_total, "unknown_peer"},
    {"completions.late", METRIC_graph_drops_total, "late_completion"},
    {"edges.ignored", METRIC_graph_drops_total, "edge_ignored"},
};

void measure_graph(struct sheet *sheet, const char *name, const struct buffer *answer)
{
    json_t *counters = json_loadb((const char *)answer->data, answer->length, 0, NULL);
    unsigned own = 0;
    const char *key;
    json_t *value;

    for (size_t i = 0; i < ARRAY_LENGTH(engine_counters); i++) {
        const struct engine_counter *counter = &engine_counters[i];
        double unit = counter->metric == METRIC_graph_poll_seconds ? (double)SECOND : 1;
        if ((value = json_object_get(counters, counter->name)))
            sheet_add(sheet, counter->metric, name, counter->label,
                      json_number_value(value) / unit);
    }
    json_object_foreach(counters, key, value)
        if (strncmp(key, OWN_PREFIX, strlen(OWN_PREFIX)) == 0 && own++ < OWN_METRICS_MAX)
            sheet_add(sheet, METRIC_graph_metric_total, name, key + strlen(OWN_PREFIX),
                      json_number_value(value));
    json_decref(counters);
}
