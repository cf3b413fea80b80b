/* The methods that ask this node's workers: for their counters, and about their daemons. */
#include "common/text.h"
#include "control/api/api.h"
#include "control/cluster/tenants.h"
#include "dataplane/transport/json_fields.h"

#define SESSIONS_SHOWN_MAX 1024

static void send_order(struct job *job, struct order *order, void (*done)(struct order *order))
{
    order->done = done;
    order->argument = job;
    job->pending++;
    control_order(job->control, order);
}

static void reply_if_answered(struct job *job)
{
    if (--job->pending == 0)
        job_reply_with_result(job);
}

static void add_counters(json_t *totals, const struct counters *counters)
{
#define X(name, help)                                                                     \
    json_object_set_new(totals, #name,                                                    \
                        json_integer(json_integer_value(json_object_get(totals, #name)) + \
                                     (json_int_t)counters->name));
    COUNTERS(X)
#undef X
}

static void on_counters(struct order *order)
{
    struct job *job = order->argument;
    const struct path_status *paths = (void *)(order->data.data + sizeof(struct counters));
    size_t count = (order->data.length - sizeof(struct counters)) / sizeof(*paths);
    json_t *sessions = json_object_get(job->result, "sessions");
    const char *id;
    json_t *session;

    add_counters(json_object_get(job->result, "counters"), ORDER_ITEMS(order, struct counters));
    for (size_t i = 0; i < count; i++) {
        session = json_object_get(sessions, text_from_id(paths[i].session).text);
        json_t *size = json_object_get(session, "packet_size");
        json_integer_set(size, MAX(json_integer_value(size), (json_int_t)paths[i].packet_size));
    }
    if (job->pending == 1) {
        /* The ids were only for matching, and are not for showing. */
        json_t *list = json_array();
        json_object_foreach(sessions, id, session)
            json_array_append(list, session);
        json_object_set_new(job->result, "sessions", list);
    }
    reply_if_answered(job);
}

void api_node_stats(struct job *job)
{
    struct control *control = job->control;
    json_t *counters = json_object();
    json_t *sessions = json_object();
    const struct session *session;

    add_counters(counters, &control->counters);
    TAILQ_FOREACH(session, &control->endpoint.open, link) {
        const struct session_terms *terms = &session->terms;
        if (terms->path.port == PORT_LOOP || json_object_size(sessions) == SESSIONS_SHOWN_MAX)
            continue;
        json_object_set_new(sessions, text_from_id(terms->local_id).text,
                            json_pack("{ss ss ss ss si}", "peer", terms->peer.name, "role",
                                      role_name(terms->peer.role), "address",
                                      address_format(terms->path.remote).text, "cipher",
                                      cipher_name(terms->cipher), "packet_size", PACKET_BASE));
    }
    job->result = json_pack("{ss so so ss?}", "node", control_name(control), "counters", counters,
                            "sessions", sessions, "metrics_addr", control->config->metrics_address);
    for (unsigned i = 0; i < control->config->workers; i++)
        send_order(job, order_create(ORDER_COUNTERS, i), on_counters);
}

static void relay_stats(struct job *job)
{
    const struct node_record *node = job_node(job, "node");

    if (node)
        job_relay(job, node, "node.stats", json_object());
}

void api_stats(struct job *job)
{
    if (json_object_get(job->arguments, "node"))
        job_try_sync(job, relay_stats);
    else
        api_node_stats(job);
}

static void on_statuses(struct order *order)
{
    struct job *job = order->argument;

    for (size_t i = 0; i < ORDER_ITEM_COUNT(order, struct daemon_status); i++) {
        const struct daemon_status *status = &ORDER_ITEMS(order, struct daemon_status)[i];
        if (!status->found)
            continue;
        json_t *stats = json_object();
#define X(name) json_object_set_new(stats, #name, json_integer((json_int_t)status->name));
        DAEMON_STATISTICS(X)
#undef X
        json_object_set_new(job->result, text_from_id(status->origin).text, stats);
    }
    reply_if_answered(job);
}

static void on_horizon(struct order *order)
{
    struct job *job = order->argument;
    json_t *horizon = json_array();

    for (size_t i = 0; i < ORDER_ITEM_COUNT(order, struct horizon_entry); i++) {
        const struct horizon_entry *entry = &ORDER_ITEMS(order, struct horizon_entry)[i];
        json_array_append_new(horizon, json_pack("{so sI}", "origin", id_to_json(entry->origin),
                                                 "seq", (json_int_t)entry->sequence));
    }
    json_object_set_new(json_object_get(job->result, text_from_id(order->key.origin).text),
                        "horizon", horizon);
    reply_if_answered(job);
}

static const struct tenant *tenant_named(const struct control *control, const json_t *origin_text)
{
    uint64_t origin;

    if (!json_is_string(origin_text) || !text_to_id(json_string_value(origin_text), &origin))
        return NULL;
    return map_get(&control->tenants, origin);
}

/* Every worker is asked, even about nothing, so the answer also shows that all have caught up. */
static void inspect_daemons(struct job *job)
{
    struct control *control = job->control;
    json_t *origins = json_object_get(job->arguments, "origins");
    json_t *origin;
    size_t i;

    job->result = json_object();
    for (unsigned worker = 0; worker < control->config->workers; worker++) {
        struct order *order = order_create(ORDER_INSPECT, worker);
        json_array_foreach(origins, i, origin) {
            const struct tenant *tenant = tenant_named(control, origin);
            if (tenant && tenant->starting)
                json_object_set_new(
                    job->result, json_string_value(origin),
                    json_pack("{ss ss*}", "state", "starting", "problem", tenant->problem));
            else if (tenant && tenant->worker == worker)
                buffer_append(&order->data, &(struct daemon_status){.origin = tenant->origin},
                              sizeof(struct daemon_status));
        }
        send_order(job, order, on_statuses);
    }
    const struct tenant *first = tenant_named(control, json_array_get(origins, 0));
    if (first && !first->starting && job_flag(job, "horizon"))
        send_order(job, tenant_order(first, ORDER_HORIZON), on_horizon);
}

/* The caller's directory may be ahead, and name a daemon that has only just moved here. */
void api_node_inspect(struct job *job)
{
    job_try_sync(job, inspect_daemons);
}
