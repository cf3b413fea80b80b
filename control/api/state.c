/* state: reads a daemon's managed state, one key or a page of entries. */
#include "control/api/api.h"
#include "control/cluster/tenants.h"
#include "dataplane/transport/json_fields.h"

static void on_value(struct job *job, struct order *order)
{
    job_reply(job, json_pack("{so}", CALL_PAYLOAD,
                             payload_to_json(order->data.data, order->data.length)));
}

static void on_entries(struct job *job, struct order *order)
{
    size_t count = ORDER_ITEM_COUNT(order, struct state_entry);
    json_t *entries = json_array();

    for (size_t i = 0; i < count; i++) {
        const struct state_entry *entry = &ORDER_ITEMS(order, struct state_entry)[i];
        json_array_append_new(
            entries,
            json_pack("{so sI so sI}", "key_hex",
                      bytes_to_json(entry->key, MIN(entry->key_length, STATE_SHOWN_MAX)),
                      "key_bytes", (json_int_t)entry->key_length, "value_hex",
                      bytes_to_json(entry->value, MIN(entry->value_length, STATE_SHOWN_MAX)),
                      "value_bytes", (json_int_t)entry->value_length));
    }
    job_reply(job,
              json_pack("{so sb s{so so}}", "entries", entries, "more", count == STATE_PAGE_ENTRIES,
                        "cursor", "hash", id_to_json(order->listing.place[0]), "given",
                        id_to_json(order->listing.place[1])));
}

static void read_state(struct job *job)
{
    json_t *cursor = json_object_get(job->arguments, "cursor");
    json_t *key = json_object_get(job->arguments, CALL_PAYLOAD);
    const struct tenant *tenant = job_tenant(job);

    if (!tenant)
        return;
    struct order *order = tenant_order(tenant, key ? ORDER_STATE_GET : ORDER_STATE_LIST);
    buffer_append(&order->data, json_string_value(key), json_string_length(key));
    if (field_id(cursor, "hash", &order->listing.place[0]))
        field_id(cursor, "given", &order->listing.place[1]);
    job_order(job, order, key ? on_value : on_entries);
}

/* {"name", "payload": the key} gives its value as the payload. {"name", "cursor"} gives entries. */
void api_node_state(struct job *job)
{
    job_try_sync(job, read_state);
}

static void relay_to_owner(struct job *job)
{
    job_relay_to_owner(job, "node.state");
}

void api_state(struct job *job)
{
    job_try_sync(job, relay_to_owner);
}
