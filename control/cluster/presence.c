#include "control/cluster/presence.h"

#include "common/heap.h"
#include "common/log.h"
#include "control/aggregators/spec.h"
#include "control/cluster/load.h"
#include "control/cluster/signed_announcement.h"
#include "control/store/store.h"
#include "dataplane/transport/json_fields.h"

#define RENEWALS_PER_LEASE 4
#define LEASE_SHORTEST_MS 1000
#define RETRY_DELAY (100 * MILLISECOND)

struct presence {
    struct control *control;
    json_int_t lease; /* or 0 */
    bool announced;   /* under that lease */
    bool busy;        /* a request is on its way */
    bool joined;      /* ever */
    bool warned;      /* of the current outage */
    bool withdrawn;
    struct load_meter load;
    struct timer timer;
};

static uint64_t lease_ms(const struct presence *presence)
{
    return MAX(presence->control->config->cluster->unreachable_ms, LEASE_SHORTEST_MS);
}

static struct node_record *own_record(struct control *control)
{
    return directory_node_named(&control->directory, control_name(control));
}

static bool is_this_process(const struct control *control, const struct node_record *node)
{
    return node && node->node_id == control->node_id &&
           node->incarnation == control->endpoint.incarnation;
}

/* Conditional on the record as this node last saw it, so that it never overwrites a rival's. */
static json_t *begin_transaction(struct control *control)
{
    const struct node_record *node = own_record(control);
    json_t *transaction = transaction_create();

    transaction_expect(transaction, record_key(NODE_PREFIX, control_name(control)).text,
                       node ? node->revision : 0);
    return transaction;
}

static void put_record(const struct control *control, json_t *transaction, bool left)
{
    const struct control_config *config = control->config;

    transaction_put(
        transaction, record_key(NODE_PREFIX, control_name(control)).text,
        json_pack("{si so so si so sb sO*}", "version", RECORD_VERSION, "public_key",
                  bytes_to_json(config->credentials->identity.public_key, PUBLIC_KEY_SIZE),
                  "incarnation", id_to_json(control->endpoint.incarnation), "workers",
                  config->workers, "contacts", contacts_to_json(&config->contacts), "left", left,
                  "subnet", json_object_get(config->metadata, SUBNET_KEY)),
        0);
}

static void announce(struct presence *presence, call_done *done)
{
    struct control *control = presence->control;
    const struct control_config *config = control->config;
    json_t *transaction = begin_transaction(control);
    json_t *announcement = announcement_create(
        &(struct self_description){config->workers, config->daemons->max_daemons, config->kinds,
                                   config->tags, config->tag_count, config->metadata});

    json_object_set_new(announcement, "load_percent", load_meter_read(&presence->load));
    json_object_update_new(announcement, json_pack("{sb sb}", "groups", true, "meshos", true));
    if (!is_this_process(control, own_record(control)))
        put_record(control, transaction, false);
    transaction_put(transaction, record_key(LIVE_PREFIX, control_name(control)).text,
                    announcement_sign(announcement, &config->credentials->identity,
                                      control->endpoint.incarnation),
                    presence->lease);
    json_decref(announcement);
    store_request(control->store, STORE_COMMIT, transaction, CALL_TIMEOUT, done, presence);
}

static void step(struct timer *timer);

static void come_back(struct presence *presence, const struct error *error, uint64_t delay)
{
    presence->busy = false;
    if (error && error->code == -ENOENT) {
        presence->lease = 0;
        presence->announced = false;
    }
    control_after(presence->control, &presence->timer, error ? RETRY_DELAY : delay, step);
}

static uint64_t renewal_interval(const struct presence *presence)
{
    return lease_ms(presence) * MILLISECOND / RENEWALS_PER_LEASE;
}

static void on_granted(void *argument, json_t *result, const struct error *error)
{
    struct presence *presence = argument;

    presence->lease = json_integer_value(json_object_get(result, "lease"));
    come_back(presence, error, 0);
}

static void on_announced(void *argument, json_t *result, const struct error *error)
{
    struct presence *presence = argument;
    struct control *control = presence->control;
    struct error failure;

    if (error && (error->code == -EMSGSIZE || error->code == -EINVAL)) {
        error_format(&failure, error->code,
                     "cannot announce this node's kinds, tags and metadata: %s", error->text);
        control->driver.fatal(control->driver.driver, &failure);
    }
    presence->announced |= !error;
    if (!error && !directory_seat_node(&control->directory, &control->directory.leader))
        control_review_soon(control); /* it may lead now */
    come_back(presence, error, renewal_interval(presence));
}

static void on_renewed(void *argument, json_t *result, const struct error *error)
{
    struct presence *presence = argument;
    const struct node_record *node = own_record(presence->control);

    if (!error && !presence->withdrawn && is_this_process(presence->control, node) &&
        load_meter_differs(&presence->load, json_object_get(node->announcement, "load_percent")))
        announce(presence, on_announced);
    else
        come_back(presence, error, renewal_interval(presence));
}

static bool has_rival(struct presence *presence)
{
    struct control *control = presence->control;
    const struct node_record *node = own_record(control);
    struct error error;

    if (!node || is_this_process(control, node))
        return false;
    if (presence->joined)
        error_format(&error, -EEXIST, "another process has joined as '%s', so this one stops",
                     node->name);
    else if (node->node_id != control->node_id && node->announcement)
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
    const struct node_record *node = own_record(control);
    /* A renewal that hangs must leave time for another. */
    uint64_t timeout = MIN(2 * renewal_interval(presence), CALL_TIMEOUT);

    if (!control->store->available || presence->withdrawn || has_rival(presence))
        return;
    presence->busy = true;
    if (!presence->lease)
        store_request(control->store, STORE_GRANT,
                      json_pack("{sI}", "ttl_ms", (json_int_t)lease_ms(presence)), CALL_TIMEOUT,
                      on_granted, presence);
    else if (!presence->announced || !is_this_process(control, node) || !node->announcement)
        announce(presence, on_announced);
    else
        store_request(control->store, STORE_RENEW, json_pack("{sI}", "lease", presence->lease),
                      timeout, on_renewed, presence);
}

struct presence *presence_create(struct control *control)
{
    struct presence *presence = NEW(struct presence);

    presence->control = control;
    load_meter_start(&presence->load, control);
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

    if (presence->warned)
        log_info("reached the store");
    presence->warned = false;
    if (is_this_process(control, own_record(control)) && !presence->joined) {
        presence->joined = true;
        control->driver.ready(control->driver.driver);
    }
    if (!has_rival(presence) && !presence->busy && !timer_is_running(&presence->timer))
        control_after(control, &presence->timer, 0, step);
}

void presence_on_outage(struct presence *presence, const struct error *error)
{
    struct control *control = presence->control;
    bool refused = error->code == -EKEYREJECTED || error->code == -EKEYEXPIRED;

    if ((refused && !presence->joined) || error->code == -EKEYREVOKED)
        control->driver.fatal(control->driver.driver, error);
    else if (!presence->warned)
        log_warning("cannot reach the store, and will keep trying: %s", error->text);
    presence->warned = true;
}

void presence_withdraw(struct presence *presence)
{
    struct control *control = presence->control;

    presence->withdrawn = true;
    if (is_this_process(control, own_record(control))) {
        json_t *transaction = begin_transaction(control);
        put_record(control, transaction, true);
        store_request(control->store, STORE_COMMIT, transaction, CALL_TIMEOUT, NULL, NULL);
    }
    if (presence->lease)
        store_request(control->store, STORE_REVOKE, json_pack("{sI}", "lease", presence->lease),
                      CALL_TIMEOUT, NULL, NULL);
}

int64_t presence_lease(const struct presence *presence)
{
    return presence->announced && !presence->withdrawn ? presence->lease : 0;
}

uint64_t presence_load_delay(const struct presence *presence)
{
    /* The sample under way is of both loads, and a busy worker may answer the next one late. */
    return 2 * LOAD_SAMPLE_INTERVAL + LOAD_SAMPLE_INTERVAL / 2 + renewal_interval(presence);
}

uint64_t presence_sample_load(struct control *control)
{
    load_meter_sample(&control->presence->load);
    return LOAD_SAMPLE_INTERVAL;
}
