/* Checks the store's admin events, and folds them in. No node takes another's word for one. */
#include <stdio.h>

#include "common/heap.h"
#include "common/log.h"
#include "common/text.h"
#include "control/meshos/admin_chain.h"
#include "control/migration/migration.h"
#include "dataplane/transport/json_fields.h"

struct record_key admin_key(uint64_t order)
{
    struct record_key key;

    snprintf(key.text, sizeof(key.text), ADMIN_PREFIX "%020" PRIu64, order);
    return key;
}

struct admin_chain *admin_chain_create(void)
{
    return NEW(struct admin_chain);
}

static void free_entry(struct admin_entry *entry)
{
    json_decref(entry->event.chains);
    free(entry->problem);
}

void admin_chain_destroy(struct admin_chain *chain)
{
    for (size_t i = 0; i < admin_count(chain); i++)
        free_entry(admin_entry_at(chain, i));
    buffer_free(&chain->entries);
    free(chain);
}

/* Fails if its signer had been revoked by then. */
static int check_signer(const struct control *control, const struct admin_event *event,
                        struct error *error)
{
    char hex[2 * PUBLIC_KEY_SIZE + 1];

    text_from_bytes(hex, event->signer.public_key, PUBLIC_KEY_SIZE);
    const json_t *revoked = json_object_get(control->directory.revoked, hex);
    if (revoked && json_integer_value(json_object_get(revoked, "at")) < (json_int_t)event->at)
        return FAIL(error, -EACCES, "the key of '%s' was revoked", event->signer.name);
    return 0;
}

static struct admin_entry read_entry(const struct control *control, uint64_t order,
                                     const char *value)
{
    struct admin_entry entry = {.is_new = true};
    json_t *signed_form = json_loads(value, 0, NULL);
    struct error error = {0};

    if (admin_event_verify(signed_form, control->config->credentials->cluster_key, &entry.event,
                           &error) == 0 &&
        entry.event.order != order)
        error_format(&error, -EACCES, "it was signed as order %" PRIu64, entry.event.order);
    entry.event.order = order;
    entry.problem = error.code ? heap_copy_text(error.text) : NULL;
    json_decref(signed_form);
    return entry;
}

void admin_on_store_changed(struct meshos *meshos, const char *key, const char *value)
{
    struct admin_chain *chain = meshos->admin;
    size_t place = admin_count(chain);
    uint64_t order;

    if (!text_to_u64(key + strlen(ADMIN_PREFIX), &order) || strcmp(admin_key(order).text, key) != 0)
        return;
    while (place > 0 && admin_entry_at(chain, place - 1)->event.order >= order)
        place--;
    if (place < admin_count(chain) && admin_entry_at(chain, place)->event.order == order) {
        free_entry(admin_entry_at(chain, place));
        chain->entries.length -= sizeof(struct admin_entry);
        memmove(admin_entry_at(chain, place), admin_entry_at(chain, place + 1),
                (admin_count(chain) - place) * sizeof(struct admin_entry));
    }
    if (!value)
        return;
    buffer_extend(&chain->entries, sizeof(struct admin_entry));
    memmove(admin_entry_at(chain, place + 1), admin_entry_at(chain, place),
            (admin_count(chain) - 1 - place) * sizeof(struct admin_entry));
    *admin_entry_at(chain, place) = read_entry(meshos->control, order, value);
    chain->has_news = true;
}

static void publish(struct meshos *meshos, const struct admin_event *admin, uint64_t node_id)
{
    struct event event = {EVENT_ADMIN, .subject = node_id,
                          .admin = {admin->type, admin->order, admin->deadline_ms * MILLISECOND}};
    const json_t *name;
    size_t i;

    if (admin->type != ADMIN_DROP_REPLICAS)
        meshos_publish(meshos, event);
    json_array_foreach(admin->type == ADMIN_DROP_REPLICAS ? admin->chains : NULL, i, name)
        if (field_id(meshos->chain_ids, json_string_value(name), &event.admin.chain))
            meshos_publish(meshos, event);
}

static void take_in(struct meshos *meshos, struct admin_entry *entry, bool is_history)
{
    struct control *control = meshos->control;
    struct admin_chain *chain = meshos->admin;
    const struct admin_event *event = &entry->event;
    struct error error;

    entry->is_new = false;
    if (!entry->problem && check_signer(control, event, &error) < 0)
        entry->problem = heap_copy_text(error.text);
    if (entry->problem) {
        log_warning("refusing admin event %" PRIu64 ": %s", event->order, entry->problem);
        control->counters.admin_events_refused++;
        return;
    }
    const struct node_record *node = directory_node_named(&control->directory, event->node);
    json_object_set_new(meshos->changed_nodes, event->node, json_true());
    bool is_repeat = event->order <= chain->latest_order && event->at <= chain->latest_at;
    chain->latest_order = MAX(chain->latest_order, event->order);
    chain->latest_at = MAX(chain->latest_at, event->at);
    if (is_history || is_repeat || !node)
        return;
    log_info("'%s' has ordered %s for node '%s'", event->signer.name, admin_type_name(event->type),
             event->node);
    publish(meshos, event, node->node_id);
    if (event->type == ADMIN_INVALIDATE_PLACEMENT)
        balancer_forget(control, node->node_id);
}

/* An old event that turns up has come from a backup, and is history too. */
void admin_on_store_settled(struct meshos *meshos)
{
    struct admin_chain *chain = meshos->admin;
    uint64_t wall = meshos->control->endpoint.time.wall / SECOND;

    for (size_t i = 0; chain->has_news && i < admin_count(chain); i++) {
        struct admin_entry *entry = admin_entry_at(chain, i);
        if (entry->is_new)
            take_in(meshos, entry,
                    !chain->has_history || entry->event.at + ADMIN_FRESH_SECONDS < wall);
    }
    chain->has_news = false;
    chain->has_history = true;
}

void admin_observe_node(struct meshos *meshos, const struct node_record *node)
{
    json_t *record = record_find(meshos->control->store, MAINTENANCE_PREFIX, node->name);
    struct event event = {EVENT_MAINTENANCE, .subject = node->node_id,
                          .name = json_string_value(json_object_get(record, "reason")),
                          .transition.state = maintenance_from_name(
                              json_string_value(json_object_get(record, "state")))};

    for (size_t i = 0; i < admin_count(meshos->admin); i++) {
        const struct admin_entry *entry = admin_entry_at(meshos->admin, i);
        if (!entry->problem && !entry->is_new && admin_type_lasts(entry->event.type) &&
            strcmp(entry->event.node, node->name) == 0)
            publish(meshos, &entry->event, node->node_id);
    }
    if (field_number(record, "order", INT64_MAX, &event.transition.order) &&
        event.transition.state < MAINTENANCE_STATES)
        meshos_publish(meshos, event);
    json_decref(record);
}

static void on_committed(struct job *job)
{
    log_info("this node's state is now %s%s%s", job_text(job, "state"),
             job_text(job, "reason") ? ": " : "", job_text(job, "reason") ?: "");
    job_reply(job, json_object());
}

/* It names its order, so one that comes after a newer order has no effect on any node. */
void commit_maintenance(struct job *job)
{
    struct control *control = job->control;
    const struct action *action = job_action(job);
    struct record_key key = record_key(MAINTENANCE_PREFIX, control_name(control));
    struct obstacles obstacles = {0};
    json_t *transaction = transaction_create();

    if (action->transition.target == MAINTENANCE_DRAIN_FAILED)
        state_find_obstacles(meshos_state(control), &obstacles);
    text_make_printable(obstacles.example.text);
    job->arguments = json_pack("{si sI ss ss*}", "version", RECORD_VERSION, "order",
                               (json_int_t)action->transition.order, "state",
                               maintenance_name(action->transition.target), "reason",
                               obstacles.count ? obstacles.example.text : NULL);
    transaction_replace(transaction, key.text, store_revision(control->store, key.text),
                        json_incref(job->arguments));
    job_commit(job, transaction, NULL, on_committed);
}
