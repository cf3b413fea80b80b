/* Ordering admin events, waiting for a drain, and the audit. */
#include "control/meshos/admin_chain.h"
#include "control/meshos/chains.h"
#include "dataplane/transport/json_fields.h"

#define EVENTS_KEPT 1024 /* besides those that are in force */
#define TRIMMED_AT_ONCE 8
#define PAGE_EVENTS 128
#define AWAIT_TIMEOUT (10 * SECOND)

/* A node may be ahead of a store that was replaced, and ignores an order that it has passed. */
static uint64_t last_order(const struct control *control)
{
    const struct admin_chain *chain = control->meshos->admin;
    json_t *head = record_find(control->store, ADMIN_HEAD_KEY, "");
    uint64_t last = 0;

    field_number(head, "order", INT64_MAX - 2, &last);
    json_decref(head);
    if (admin_count(chain))
        last = MAX(last, admin_entry_at(chain, admin_count(chain) - 1)->event.order);
    MAP_FOREACH(struct node_state, node, &meshos_state(control)->nodes)
        last = MAX(last, MAX(node->maintenance_order, node->cordon_order));
    return last;
}

static void reply_with_head(struct job *job)
{
    job_reply(job, json_pack("{sI}", "order", (json_int_t)last_order(job->control)));
}

void api_admin_head(struct job *job)
{
    job_sync(job, reply_with_head);
}

static int check_drops(struct control *control, const struct admin_event *event, uint64_t node_id,
                       struct error *error)
{
    const json_t *name;
    size_t i;

    if (json_array_size(event->chains) == 0)
        return FAIL(error, -EINVAL, "it names no chain");
    json_array_foreach(event->chains, i, name) {
        struct stored_chain chain;
        bool exists = stored_chain_load(control, json_string_value(name), &chain);
        bool is_held = exists && node_set_has(&chain.facts.holders, node_id);
        stored_chain_free(&chain);
        node_set_remove(&chain.facts.holders, node_id);
        if (!is_held)
            return FAIL(error, -ENOENT,
                        "node '%s' holds no copy of '%s': `meshctl status %s` lists them",
                        event->node, chain.name, event->node);
        if (!state_count_holders(meshos_state(control), &chain.facts.holders))
            return FAIL(
                error, -EBUSY,
                "node '%s' has the last copy of '%s': `meshctl checkpoint drop` discards it",
                event->node, chain.name);
    }
    return 0;
}

static int check_applicable(struct control *control, const struct admin_event *event,
                            struct error *error)
{
    const struct node_record *node = directory_node_named(&control->directory, event->node);

    if (!node)
        return FAIL(error, -ENOENT, "there is no node named '%s': `meshctl nodes` lists them",
                    event->node);
    DIRECTORY_FOREACH_NODE(other, &control->directory)
        if (other->announcement && !json_is_true(json_object_get(other->announcement, "meshos")))
            return FAIL(error, -ENOSYS,
                        "node '%s' has a release without admin events: upgrade it first",
                        other->name);
    if (event->type == ADMIN_EXIT_MAINTENANCE && !meshos_is_away(control, node->node_id))
        return FAIL(error, -EINVAL, "node '%s' is not in maintenance: its state is %s", node->name,
                    maintenance_name(state_maintenance(meshos_state(control), node->node_id)));
    if (!admin_type_lasts(event->type) && event->type != ADMIN_INVALIDATE_PLACEMENT &&
        !node->announcement)
        return FAIL(error, -ENOTCONN, "node '%s' is down", node->name);
    return event->type == ADMIN_DROP_REPLICAS ? check_drops(control, event, node->node_id, error)
                                              : 0;
}

static int check_event(struct control *control, const struct admin_event *event,
                       struct error *error)
{
    uint64_t wall = control->endpoint.time.wall;

    if (directory_is_revoked(&control->directory, event->signer.public_key))
        return FAIL(error, -EACCES, "the key of '%s' was revoked", event->signer.name);
    if (certificate_check(&event->signer, control->config->credentials->cluster_key, wall, error) <
        0)
        return FAIL(error, -EACCES, "%s", error->text);
    if (MAX(event->at, wall / SECOND) - MIN(event->at, wall / SECOND) > ADMIN_FRESH_SECONDS / 2)
        return FAIL(error, -EINVAL,
                    "it was signed at another time than the node's: check both clocks");
    if (event->order != last_order(control) + 1)
        return FAIL(error, -ECANCELED,
                    "it was signed as order %" PRIu64 ", and %" PRIu64 " is next", event->order,
                    last_order(control) + 1);
    return check_applicable(control, event, error);
}

static bool is_in_force(struct control *control, const struct admin_entry *entry)
{
    const struct node_record *record = directory_node_named(&control->directory, entry->event.node);
    const struct node_state *node =
        record ? state_node(meshos_state(control), record->node_id) : NULL;

    return node && (node->maintenance_order == entry->event.order ||
                    node->cordon_order == entry->event.order);
}

static void trim(struct control *control, json_t *transaction)
{
    const struct admin_chain *chain = control->meshos->admin;
    unsigned trimmed = 0;

    for (size_t i = 0; i + EVENTS_KEPT <= admin_count(chain) && trimmed < TRIMMED_AT_ONCE; i++) {
        if (is_in_force(control, admin_entry_at(chain, i)))
            continue;
        transaction_delete(transaction, admin_key(admin_entry_at(chain, i)->event.order).text);
        trimmed++;
    }
}

static void submit(struct job *job)
{
    struct control *control = job->control;
    json_t *given = json_object_get(job->arguments, "event");
    struct admin_event event;
    int status =
        admin_event_verify(given, control->config->credentials->cluster_key, &event, &job->error);

    if (status < 0)
        error_format(&job->error, status, "the admin event is refused: %s", job->error.text);
    if (status == 0 && (status = check_event(control, &event, &job->error)) == 0)
        job->result = admin_event_describe(&event);
    json_decref(event.chains);
    control->counters.admin_events_refused += status == -EACCES;
    if (status < 0) {
        job_refuse(job, &job->error);
        return;
    }
    json_t *transaction = transaction_create();
    transaction_replace(
        transaction, ADMIN_HEAD_KEY, store_revision(control->store, ADMIN_HEAD_KEY),
        json_pack("{si sI}", "version", RECORD_VERSION, "order", (json_int_t)event.order));
    transaction_replace(transaction, admin_key(event.order).text, 0,
                        json_pack("{sO sO sO sO}", "version", json_object_get(given, "version"),
                                  "body", json_object_get(given, "body"), "certificate",
                                  json_object_get(given, "certificate"), "signature",
                                  json_object_get(given, "signature")));
    trim(control, transaction);
    job_commit(job, transaction, NULL, job_reply_with_result);
}

/* {"event"} */
void api_admin_submit(struct job *job)
{
    job_sync(job, submit);
}

static bool has_come_to_rest(struct job *job)
{
    const struct node_state *node = state_node(meshos_state(job->control), job->node_id);

    return !node_is_alive(node) || node->maintenance_order > job->key.id ||
           (node->maintenance != MAINTENANCE_ENTERING && node->maintenance != MAINTENANCE_EXITING);
}

static void reply_with_state(struct job *job)
{
    const struct node_state *node = state_node(meshos_state(job->control), job->node_id);
    json_t *description =
        json_pack("{ss sb sI}", "node", job_text(job, "node"), "up", node_is_alive(node), "order",
                  (json_int_t)(node ? node->maintenance_order : 0));

    meshos_describe_node(job->control, job->node_id, description);
    job_reply(job, description);
}

static void await_rest(struct job *job)
{
    const struct node_record *node = job_node(job, "node");

    if (!node)
        return;
    job->node_id = node->node_id;
    if (!field_number(job->arguments, "order", INT64_MAX, &job->key.id))
        job->key.id = INT64_MAX;
    job_await(job, has_come_to_rest, AWAIT_TIMEOUT, reply_with_state);
}

/* {"node", "order"}: its state once it has done that order, has a later one, or time is up. */
void api_admin_await(struct job *job)
{
    job_try_sync(job, await_rest);
}

static void list_events(struct job *job)
{
    const struct admin_chain *chain = job->control->meshos->admin;
    json_int_t after = json_integer_value(json_object_get(job->arguments, "after"));
    json_t *events = json_array();

    for (size_t i = 0; i < admin_count(chain) && json_array_size(events) < PAGE_EVENTS; i++) {
        const struct admin_entry *entry = admin_entry_at(chain, i);
        if ((json_int_t)entry->event.order <= after)
            continue;
        json_array_append_new(events, entry->problem ? json_pack("{sI ss}", "order",
                                                                 (json_int_t)entry->event.order,
                                                                 "refused", entry->problem)
                                                     : admin_event_describe(&entry->event));
    }
    job_reply(job, json_pack("{so sb sb}", "events", events, "more",
                             json_array_size(events) == PAGE_EVENTS, "stale", job->stale));
}

/* {"after"} */
void api_audit(struct job *job)
{
    job_try_sync(job, list_events);
}
