#include "control/cluster/presence.h"

#include "common/heap.h"
#include "common/log.h"
#include "control/store/store.h"
#include "dataplane/transport/json_fields.h"

#define RENEWALS_PER_LEASE 4
#define RETRY_DELAY (100 * MILLISECOND)

struct presence {
    struct control *control;
    json_int_t lease; /* or 0 */
    bool busy;        /* a request is on its way */
    bool joined;      /* ever */
    bool warned;      /* of the current outage */
    bool withdrawn;
    struct timer timer;
};

static uint64_t lease_ms(const struct presence *presence)
{
    return presence->control->config->transport->timeout_ms;
}

static json_t *describe(const struct control *control)
{
    const struct control_config *config = control->config;
    json_t *kinds = json_object();
    json_t *tags = json_array();

    for (unsigned i = 0; i < config->kinds->count; i++) {
        const struct mesh_kind *kind = &config->kinds->items[i];
        json_object_set_new(kinds, kind->name,
                            json_string(kind->requirements ? kind->requirements : ""));
    }
    for (unsigned i = 0; i < config->tag_count; i++)
        json_array_append_new(tags, json_string(config->tags[i]));
    return json_pack("{si so so si sI so so so}", "version", RECORD_VERSION, "public_key",
                     bytes_to_json(config->credentials->identity.public_key, PUBLIC_KEY_SIZE),
                     "incarnation", id_to_json(control->endpoint.incarnation), "workers",
                     config->workers, "max_daemons", (json_int_t)config->daemons->max_daemons,
                     "contacts", contacts_to_json(&config->contacts), "kinds", kinds, "tags", tags);
}

static void step(struct timer *timer);

static void on_answer(void *argument, json_t *result, const struct error *error)
{
    struct presence *presence = argument;
    struct control *control = presence->control;
    json_t *granted = json_object_get(result, "lease");
    uint64_t delay = error     ? RETRY_DELAY
                     : granted ? 0
                               : lease_ms(presence) * MILLISECOND / RENEWALS_PER_LEASE;

    presence->busy = false;
    if (granted)
        presence->lease = json_integer_value(granted);
    if (error && error->code == -ENOENT)
        presence->lease = 0;
    control_after(control, &presence->timer, delay, step);
}

static bool is_this_process(const struct control *control, const struct node_record *node)
{
    return node && node->node_id == control->node_id &&
           node->incarnation == control->endpoint.incarnation;
}

static void claim(struct presence *presence, const struct node_record *node)
{
    struct control *control = presence->control;
    struct record_key key = record_key(NODE_PREFIX, control_name(control));
    json_t *transaction = transaction_create();

    transaction_expect(transaction, key.text, node ? node->revision : 0);
    transaction_put(transaction, key.text, describe(control), 0);
    transaction_put(transaction, record_key(LIVE_PREFIX, control_name(control)).text,
                    json_pack("{si}", "version", RECORD_VERSION), presence->lease);
    store_request(control->store, STORE_COMMIT, transaction, CALL_TIMEOUT, on_answer, presence);
}

static bool has_rival(struct presence *presence, const struct node_record *node)
{
    struct control *control = presence->control;
    struct error error;

    if (!node || is_this_process(control, node))
        return false;
    if (presence->joined)
        error_format(&error, -EEXIST, "another process has joined as '%s', so this one stops",
                     node->name);
    else if (node->node_id != control->node_id && directory_is_live(&control->directory, node))
        error_format(&error, -EEXIST,
                     "a running node with another key is named '%s': issue credentials under "
                     "another name, or stop that node",
                     node->name);
    else
        return false;
    control->driver.fatal(control->driver.driver, &error);
    return true;
}

static void step(struct timer *timer)
{
    struct presence *presence = CONTAINER_OF(timer, struct presence, timer);
    struct control *control = presence->control;
    const struct node_record *node =
        directory_node_named(&control->directory, control_name(control));

    if (!control->store->available || presence->withdrawn || has_rival(presence, node))
        return;
    presence->busy = true;
    if (!presence->lease)
        store_request(control->store, STORE_GRANT,
                      json_pack("{sI}", "ttl_ms", (json_int_t)lease_ms(presence)), CALL_TIMEOUT,
                      on_answer, presence);
    else if (!is_this_process(control, node) || !directory_is_live(&control->directory, node))
        claim(presence, node);
    else
        store_request(control->store, STORE_RENEW, json_pack("{sI}", "lease", presence->lease),
                      CALL_TIMEOUT, on_answer, presence);
}

struct presence *presence_create(struct control *control)
{
    struct presence *presence = NEW(struct presence);

    presence->control = control;
    return presence;
}

void presence_destroy(struct presence *presence)
{
    timer_stop(&presence->control->timers, &presence->timer);
    free(presence);
}

void presence_reconcile(struct presence *presence)
{
    struct control *control = presence->control;
    const struct node_record *node =
        directory_node_named(&control->directory, control_name(control));

    if (presence->warned)
        log_info("reached the store");
    presence->warned = false;
    if (is_this_process(control, node) && !presence->joined) {
        presence->joined = true;
        control->driver.ready(control->driver.driver);
    }
    if (!has_rival(presence, node) && !presence->busy && !timer_is_running(&presence->timer))
        control_after(control, &presence->timer, 0, step);
}

void presence_on_outage(struct presence *presence, const struct error *error)
{
    struct control *control = presence->control;
    bool refused = error->code == -EKEYREJECTED || error->code == -EKEYEXPIRED;

    if (refused && !presence->joined)
        control->driver.fatal(control->driver.driver, error);
    else if (!presence->warned)
        log_warning("cannot reach the store, and will keep trying: %s", error->text);
    presence->warned = true;
}

void presence_withdraw(struct presence *presence)
{
    presence->withdrawn = true;
    if (presence->lease)
        store_request(presence->control->store, STORE_REVOKE,
                      json_pack("{sI}", "lease", presence->lease), CALL_TIMEOUT, NULL, NULL);
}
