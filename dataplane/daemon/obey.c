/* What a host does for each order of the control core. */
#include <sodium.h>

#include "common/heap.h"
#include "dataplane/daemon/arrival.h"
#include "dataplane/daemon/departure.h"
#include "dataplane/daemon/outlet.h"

static void set_route(struct host *host, const struct order *order)
{
    free(map_remove(&host->routes, order->route.node_id));
    if (order->route.session)
        map_put(&host->routes, order->route.node_id,
                heap_copy(&order->route.session, sizeof(order->route.session)));
}

static void spawn(struct host *host, struct order *order)
{
    INVARIANT(!map_get(&host->residents, order->key.origin));
    struct daemon *daemon = daemon_create(&order->daemon.spec, &order->data, order->daemon.seed,
                                          host->time.wall, &order->error);
    if (daemon)
        resident_create(host, daemon, order->key.epoch);
}

static void inspect(const struct host *host, struct order *order)
{
    struct daemon_status *statuses = ORDER_ITEMS(order, struct daemon_status);

    for (size_t i = 0; i < ORDER_ITEM_COUNT(order, struct daemon_status); i++) {
        const struct resident *resident = map_get(&host->residents, statuses[i].origin);
        if (resident)
            resident_inspect(resident, &statuses[i]);
    }
}

static void list_horizon(const struct daemon *daemon, struct order *order)
{
    MAP_FOREACH(struct producer, producer, &daemon->producers) {
        struct horizon_entry entry = {producer->upstream, producer->position};
        if (producer->observed && ORDER_ITEM_COUNT(order, entry) < HORIZON_SHOWN_MAX)
            buffer_append(&order->data, &entry, sizeof(entry));
    }
}

static void count(struct host *host, struct order *order)
{
    buffer_append(&order->data, &host->counters, sizeof(host->counters));
    for (uint32_t i = 0; i < host->lane.sessions.capacity; i++) {
        const struct map_slot *slot = &host->lane.sessions.slots[i];
        struct path_status status = {.session = slot->key};
        const struct connection *connection;
        if (!slot->value)
            continue;
        for (unsigned lane = 0; (connection = lane_connection(&host->lane, slot->key, lane));
             lane++)
            status.packet_size = MAX(status.packet_size, connection->probe.size);
        buffer_append(&order->data, &status, sizeof(status));
    }
}

/* An order for another epoch than the daemon's is late, and is not carried out. */
static void obey_for_daemon(struct host *host, struct order *order)
{
    struct resident *resident = map_get(&host->residents, order->key.origin);

    if (!resident || resident->epoch != order->key.epoch) {
        error_format(&order->error, -ENOENT, "it is not on worker %u", host->worker);
        return;
    }
    switch (order->type) {
    case ORDER_CONFIRM:
        if (resident->state == RESIDENT_WAITING)
            resident_serve(resident);
        break;
    case ORDER_REMOVE:
        resident_destroy(resident);
        break;
    case ORDER_SET_EDGES:
        outlets_set_edges(resident, ORDER_ITEMS(order, struct edge_route),
                          ORDER_ITEM_COUNT(order, struct edge_route));
        break;
    case ORDER_HORIZON:
        list_horizon(resident->daemon, order);
        break;
    case ORDER_MOVE_START:
        departure_start(resident, order, &order->error);
        break;
    default:
        departure_obey(resident, order);
    }
}

void host_obey(struct host *host, struct order *order)
{
    switch (order->type) {
    case ORDER_SESSION_OPEN:
        lane_open(&host->lane, &order->terms, host->time.now);
        sodium_memzero(&order->terms, sizeof(order->terms));
        break;
    case ORDER_SESSION_CLOSE:
        lane_close(&host->lane, order->route.session);
        break;
    case ORDER_ROUTE:
        set_route(host, order);
        break;
    case ORDER_SPAWN:
        spawn(host, order);
        break;
    case ORDER_INSPECT:
        inspect(host, order);
        break;
    case ORDER_COUNTERS:
        count(host, order);
        break;
    case ORDER_LOAD:
        order->busy_ns = host->counters.busy_ns;
        break;
    case ORDER_MOVE_EXPECT:
        arrival_expect(host, order, &order->error);
        break;
    case ORDER_MOVE_CANCEL:
        arrival_cancel(host, &order->key);
        break;
    default:
        obey_for_daemon(host, order);
    }
    host->report(host->output.driver, order);
}
