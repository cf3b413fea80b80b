/* What comes to a host from the network, and its turn. */
#include "dataplane/daemon/host.h"

#include "common/heap.h"
#include "dataplane/daemon/arrival.h"
#include "dataplane/daemon/backer.h"
#include "dataplane/daemon/checkpoint.h"
#include "dataplane/daemon/departure.h"
#include "dataplane/daemon/ingest.h"
#include "dataplane/daemon/inlet.h"
#include "dataplane/daemon/outlet.h"
#include "dataplane/daemon/standby.h"

/* After this, every node's directory has long had the news. */
#define FORWARD_LIFETIME (60 * SECOND)

#define DIGGING_PAUSE (500 * MICROSECOND)

struct forward {
    struct host *host;
    uint64_t origin;
    struct location location;
    struct timer expiry;
};

static void on_forward_expired(struct timer *timer)
{
    struct forward *forward = CONTAINER_OF(timer, struct forward, expiry);

    map_remove(&forward->host->forwards, forward->origin);
    free(forward);
}

void host_forward(struct host *host, uint64_t origin, const struct location *location)
{
    struct forward *forward = map_get(&host->forwards, origin);

    if (!forward) {
        forward = NEW(struct forward);
        forward->host = host;
        forward->origin = origin;
        map_put(&host->forwards, origin, forward);
    }
    forward->location = *location;
    timer_start(&host->timers, &forward->expiry, host->time.now + FORWARD_LIFETIME,
                on_forward_expired);
}

static void dig(struct timer *timer)
{
    struct host *host = CONTAINER_OF(timer, struct host, gravedigger);
    struct managed *managed = STAILQ_FIRST(&host->graves);

    STAILQ_REMOVE_HEAD(&host->graves, grave_link);
    if (!managed_destroy_some(managed))
        STAILQ_INSERT_HEAD(&host->graves, managed, grave_link);
    if (!STAILQ_EMPTY(&host->graves))
        timer_start(&host->timers, timer, host->time.now + DIGGING_PAUSE, dig);
}

void host_bury(struct host *host, struct daemon *daemon)
{
    if (daemon && daemon->managed) {
        STAILQ_INSERT_TAIL(&host->graves, daemon->managed, grave_link);
        daemon->managed = NULL;
        timer_start(&host->timers, &host->gravedigger, host->time.now + DIGGING_PAUSE, dig);
    }
    daemon_destroy(daemon);
}

struct connection *host_reach(const struct host *host, uint64_t node_id, unsigned worker)
{
    const uint64_t *session = map_get(&host->routes, node_id);
    struct connection *connection = session ? lane_connection(&host->lane, *session, worker) : NULL;

    return connection && !connection->failed ? connection : NULL;
}

void host_report_move(struct host *host, enum order_type type, const struct move_key *key,
                      enum move_phase phase, const struct error *error)
{
    struct order *report = order_create(type, host->worker);

    report->key = *key;
    report->progress.phase = phase;
    if (error)
        report->error = *error;
    host_report(host, report);
}

static void on_flow_request(void *owner, struct connection *connection, uint32_t id,
                            const struct flow_request *request)
{
    struct host *host = owner;
    struct resident *resident = map_get(&host->residents, request->origin);
    const struct forward *forward = map_get(&host->forwards, request->origin);

    if (request->upstream && connection->terms->peer.role != ROLE_NODE) {
        connection_fail(connection, -EPROTO);
    } else if (forward && forward->location.epoch > request->epoch) {
        flow_refuse(connection, id, FLOW_END_MOVED, &forward->location);
    } else if (!resident || resident->epoch != request->epoch ||
               resident->daemon->spec.life != request->life) {
        bool is_waking = !resident && standby_is_waking(host, request->origin);
        flow_refuse(connection, id, is_waking ? FLOW_END_BUSY : FLOW_END_UNKNOWN, NULL);
    } else if (resident->state == RESIDENT_FROZEN ||
               (resident->quieting && !(request->flags & FLOW_SUBSCRIBE)) ||
               (resident->state == RESIDENT_WAITING &&
                (!resident->ticket || resident->ticket != request->ticket))) {
        flow_refuse(connection, id, FLOW_END_BUSY, NULL);
    } else {
        if (resident->state == RESIDENT_WAITING)
            resident_serve(resident);
        (request->flags & FLOW_SUBSCRIBE ? subscriber_open : inlet_open)(resident, connection, id,
                                                                         request);
    }
}

static int on_message(void *owner, struct connection *connection, enum subprotocol subprotocol,
                      uint8_t type, struct reader *body)
{
    struct host *host = owner;
    struct move_key key;

    if (LIKELY(subprotocol == SUBPROTOCOL_EVENTS))
        return flows_receive(connection, type, body, on_flow_request, host);
    move_key_read(body, &key);
    if (subprotocol != SUBPROTOCOL_MIGRATION || body->failed)
        return -EPROTO;
    /* The source, or the active, is the side that dialed. */
    if (connection->terms->peer.role != ROLE_NODE)
        host->counters.drop_foreign_migration++;
    else if (type >= FOLLOW_OFFER)
        (connection->terms->dialed ? backer_receive : standby_receive)(
            host, connection, &key, (enum follow_message)type, body);
    else if (connection->terms->dialed)
        departure_receive(host, connection, &key, (enum move_message)type, body);
    else
        arrival_receive(host, connection, &key, (enum move_message)type, body);
    return 0;
}

static bool on_fill(void *owner, struct connection *connection)
{
    bool more = flows_fill(connection);

    more |= backers_fill(owner, connection);
    return departures_fill(owner, connection) || more;
}

static void on_failed(void *owner, struct connection *connection, int code)
{
    struct host *host = owner;
    struct order *report = order_create(REPORT_SESSION_FAILED, host->worker);

    report->route.session = connection->terms->local_id;
    report->error.code = code;
    host_report(host, report);
}

static void on_closing(void *owner, struct connection *connection)
{
    flows_close(connection);
    departures_disconnect(owner, connection);
    arrivals_disconnect(owner, connection);
    backers_disconnect(owner, connection);
    standbys_disconnect(owner, connection);
}

static const struct lane_hooks lane_hooks = {
    .message = on_message,
    .fill = on_fill,
    .failed = on_failed,
    .closing = on_closing,
};

void host_init(struct host *host)
{
    host->lane = (struct lane){
        .number = (uint8_t)host->worker,
        .options = host->transport,
        .counters = &host->counters,
        .output = host->output,
        .hooks = &lane_hooks,
        .owner = host,
    };
    lane_init(&host->lane);
    TAILQ_INIT(&host->stirred);
    TAILQ_INIT(&host->departures);
    TAILQ_INIT(&host->feeding);
    STAILQ_INIT(&host->graves);
}

void host_free(struct host *host)
{
    struct map residents = host->residents;

    host->residents = (struct map){0};
    MAP_FOREACH(struct resident, resident, &residents)
        resident_destroy(resident);
    map_free(&residents);
    ingests_free(host);
    arrivals_free(host);
    revivals_free(host);
    standbys_free(host);
    map_free(&host->scribes);
    lane_free(&host->lane);
    while (!STAILQ_EMPTY(&host->graves))
        dig(&host->gravedigger);
    map_free_all(&host->forwards);
    map_free_all(&host->routes);
    timers_free(&host->timers);
}

uint64_t host_turn(struct host *host)
{
    struct resident *resident;

    timers_run(&host->timers, host->time.now);
    while ((resident = TAILQ_FIRST(&host->stirred))) {
        TAILQ_REMOVE(&host->stirred, resident, stirred_link);
        resident->stirred = false;
        resident_settle(resident);
    }
    uint64_t lane_due = lane_turn(&host->lane, host->time.now);
    return TAILQ_EMPTY(&host->stirred) ? MIN(lane_due, timers_next(&host->timers)) : host->time.now;
}
