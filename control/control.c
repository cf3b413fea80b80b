/* Joins the control core's parts: everything that comes in is handed to the part that wants it. */
#include "control/control.h"

#include "common/heap.h"
#include "common/log.h"
#include "control/aggregators/aggregators.h"
#include "control/api/api.h"
#include "control/blobs/blobs.h"
#include "control/cluster/heartbeat.h"
#include "control/cluster/ingests.h"
#include "control/cluster/leader.h"
#include "control/cluster/peers.h"
#include "control/cluster/presence.h"
#include "control/cluster/revocation.h"
#include "control/cluster/tenants.h"
#include "control/groups/groups.h"
#include "control/groups/poison.h"
#include "control/journal/journal.h"
#include "control/lifecycle/lifecycle.h"
#include "control/meshos/meshos.h"
#include "control/metrics/metrics.h"
#include "control/migration/migration.h"
#include "control/store/remote.h"

void control_review_soon(struct control *control)
{
    meshos_review_soon(control->meshos);
}

void control_on_node_changed(struct control *control)
{
    leader_on_node_changed(control->leader);
    watches_on_change(control, NULL);
    control_review_soon(control);
}

struct order *order_about(enum order_type type, unsigned worker, const struct move_key *key)
{
    struct order *order = order_create(type, worker);

    order->key = *key;
    return order;
}

unsigned control_paths(const struct control *control, uint64_t node_id,
                       const struct contacts *contacts, struct path paths[DIAL_PATHS_MAX])
{
    unsigned count = 0;

    if (node_id == control->node_id) {
        paths[0] = (struct path){.remote.port = LOOP_BASE_PORT, .port = PORT_LOOP};
        return 1;
    }
    for (unsigned i = 0; i < contacts->count; i++)
        count += control->driver.route(control->driver.driver, &contacts->items[i], &paths[count]);
    return count;
}

static uint8_t *reserve_packet(void *driver, const struct path *path)
{
    struct control *control = driver;

    return control->driver.takes_packets(control->driver.driver) ? control->packet : NULL;
}

/* The control core has no queue of its own, so worker 0 sends for it. */
static void send_packet(void *driver, const struct path *path, size_t length)
{
    struct control *control = driver;
    struct order *order = order_create(ORDER_PACKET, 0);

    order->path = *path;
    buffer_append(&order->data, control->packet, length);
    control_order(control, order);
}

static void on_opened(void *owner, struct session *session)
{
    struct control *control = owner;
    struct session_user *user = session->user;

    for (unsigned i = 0; i < control->config->workers; i++) {
        struct order *order = order_create(ORDER_SESSION_OPEN, i);
        order->terms = session->terms;
        control_order(control, order);
    }
    log_debug("opened a session with %s '%s' at %s", role_name(session->terms.peer.role),
              session->terms.peer.name, address_format(session->terms.path.remote).text);
    calls_opened(&control->calls, session);
    if (user)
        user->opened(user, session);
    else if (session->terms.peer.role == ROLE_NODE)
        peers_on_sign_of_life(control, session->terms.peer.node_id);
}

static void on_ended(void *owner, struct session *session)
{
    struct control *control = owner;
    struct session_user *user = session->user;

    for (unsigned i = 0; session->connection && i < control->config->workers; i++) {
        struct order *order = order_create(ORDER_SESSION_CLOSE, i);
        order->route.session = session->terms.local_id;
        control_order(control, order);
    }
    log_debug("a session has ended: %s", session->reason.text);
    if (user)
        user->ended(user, session);
    calls_ended(&control->calls, session);
    migration_on_session_ended(control, session);
    export_drop(control, session->terms.local_id);
}

static int on_message(void *owner, struct session *session, enum subprotocol subprotocol,
                      uint8_t type, struct reader *body)
{
    struct control *control = owner;

    if (subprotocol == SUBPROTOCOL_CALLS)
        return calls_receive(&control->calls, session, type, body, api_handle, control);
    if (subprotocol == SUBPROTOCOL_HEARTBEAT)
        return heartbeat_on_message(control, session, type, body);
    if (subprotocol == SUBPROTOCOL_MIGRATION)
        return migration_on_message(control, session, (enum move_message)type, body);
    return -EPROTO;
}

static size_t packet_max(void *owner, unsigned port)
{
    struct control *control = owner;

    return control->driver.packet_max(control->driver.driver, port);
}

static bool is_revoked(void *owner, const uint8_t public_key[PUBLIC_KEY_SIZE])
{
    return directory_is_revoked(&((struct control *)owner)->directory, public_key);
}

static const struct endpoint_hooks endpoint_hooks = {on_opened, on_ended, on_message, packet_max,
                                                     is_revoked};

static void on_store_changed(void *owner, const char *key, json_t *text, int64_t revision)
{
    struct control *control = owner;
    const char *value = json_string_value(text);

    directory_apply(&control->directory, key, text, revision);
    control->has_unseen_deletions |= !value && revision == 0;
    if (strncmp(key, DAEMON_PREFIX, strlen(DAEMON_PREFIX)) == 0 ||
        strncmp(key, GROUP_PREFIX, strlen(GROUP_PREFIX)) == 0)
        watches_on_change(control, strchr(key, '/') + 1);
    meshos_on_store_changed(control->meshos, key, value);
    /* A review walks this node's daemons, so an ordinary spawn or move must not cause one. */
    if (!RB_EMPTY(&control->directory.groups) || !STAILQ_EMPTY(&control->awaiting) ||
        json_object_size(control->changed_watches) || strcmp(key, LEADER_KEY) == 0)
        control_review_soon(control);
    sweeper_on_change(control->sweeper, key, store_value(control->store, key), value, revision);
}

static void on_store_settled(void *owner)
{
    struct control *control = owner;
    uint64_t id;

    if (!control->has_directory) {
        journals_sweep(control, UINT32_MAX);
        meshos_check_disk(control->meshos);
        control_review_soon(control);
    }
    control->has_directory = true;
    revocation_enforce(control);
    while (directory_next_changed_node(&control->directory, &id)) {
        peers_reconcile(control, id);
        meshos_observe_node(control->meshos, id);
        control_on_node_changed(control);
    }
    meshos_on_store_settled(control->meshos);
    while (directory_next_changed_daemon(&control->directory, &id)) {
        tenants_reconcile(control, id);
        leader_on_daemon_changed(control->leader, id);
    }
    ingests_reconcile(control);
    control->has_unseen_deletions = false;
    presence_reconcile(control->presence);
    sweeper_on_settled(control->sweeper);
}

static void on_store_unavailable(void *owner, const struct error *error)
{
    presence_on_outage(((struct control *)owner)->presence, error);
}

struct control *control_create(const struct control_config *config,
                               const struct control_driver *driver, struct moment time)
{
    struct control *control = NEW(struct control);

    control->config = config;
    control->driver = *driver;
    control->node_id = identity_node_id(config->credentials->identity.public_key);
    control->started_wall = time.wall;
    control->collector = collector_create(control);
    control->endpoint = (struct endpoint){
        .credentials = config->credentials,
        .options = config->transport,
        .counters = &control->counters,
        .output = {reserve_packet, send_packet, control},
        .hooks = &endpoint_hooks,
        .owner = control,
        .workers = config->workers,
        .answers = true,
    };
    endpoint_init(&control->endpoint, time);
    calls_init(&control->calls);
    TAILQ_INIT(&control->jobs);
    STAILQ_INIT(&control->behind_barrier);
    STAILQ_INIT(&control->for_next_barrier);
    STAILQ_INIT(&control->awaiting);
    TAILQ_INIT(&control->outgoings);
    TAILQ_INIT(&control->orchestrations);
    if (config->database)
        control->server = store_server_create(config->database, &control->endpoint,
                                              &control->timers, driver->offloader);
    directory_init(&control->directory, fleet_create(config->placement, config->kinds));
    control->presence = presence_create(control);
    control->leader = leader_create(control);
    control->sweeper = sweeper_create(control);
    control->history = json_array();
    control->watches = json_object();
    control->changed_watches = json_object();
    control->meshos = meshos_create(control);
    poison_start(control);
    heartbeat_start(control);
    balancer_start(control);
    struct store_watcher watcher = {on_store_changed, on_store_settled, on_store_unavailable,
                                    control};
    control->store = driver->open_store ? driver->open_store(driver->driver, control, &watcher)
                                        : remote_store_create(control, &watcher);
    declared_start(control);
    return control;
}

void control_leave(struct control *control, struct moment time)
{
    control_set_time(control, time);
    presence_withdraw(control->presence);
}

void control_destroy(struct control *control)
{
    /* Nothing is called back from here on, so each part can simply free what it has. */
    control->stopping = true;
    calls_forget_all(&control->calls);
    jobs_free(control);
    collector_destroy(control->collector);
    meshos_destroy(control->meshos);
    uploads_expire(control, true);
    sweeper_destroy(control->sweeper);
    exports_free(control);
    migration_free(control);
    members_free(control);
    poison_free(control);
    journals_free(control);
    map_free_all(&control->reserves);
    json_decref(control->watches);
    json_decref(control->changed_watches);
    lifecycles_free(control);
    tenants_free(control);
    free(control->ingest_routes);
    peers_free(control);
    leader_destroy(control->leader);
    presence_destroy(control->presence);
    store_destroy(control->store);
    if (control->server)
        store_server_destroy(control->server);
    endpoint_free(&control->endpoint);
    directory_free(&control->directory);
    timers_free(&control->timers);
    free(control);
}

void control_take(struct control *control, struct order *report)
{
    struct session *session;

    switch (report->type) {
    case REPORT_PACKET:
        endpoint_receive(&control->endpoint, report->data.data, report->data.length, &report->path,
                         control->endpoint.time);
        break;
    case REPORT_LOG:
        log_at((enum log_level)report->level, "%s", (const char *)report->data.data);
        break;
    case REPORT_SESSION_FAILED:
        if ((session = endpoint_find(&control->endpoint, report->route.session)))
            session_fail(session, report->error.code);
        break;
    case REPORT_SOURCE:
        outgoing_on_report(control, report);
        break;
    case REPORT_TARGET:
        incoming_on_report(control, report);
        break;
    case REPORT_BACKER:
        in_sync_on_report(control, report);
        break;
    case REPORT_JOURNAL:
        journal_on_block(control, report);
        break;
    case REPORT_POISON:
    case REPORT_CRASH:
        poison_on_report(control, report);
        break;
    default:
        if (report->done)
            report->done(report);
    }
    order_destroy(report);
}

uint64_t control_turn(struct control *control)
{
    uint64_t now = control_now(control);

    timers_run(&control->timers, now);
    calls_turn(&control->calls, now);
    uint64_t due = endpoint_turn(&control->endpoint, control->endpoint.time);
    return MIN(due, MIN(calls_next_deadline(&control->calls), timers_next(&control->timers)));
}
