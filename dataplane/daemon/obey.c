/* What a host does for each order of the control core. */
#include <sodium.h>

#include "common/heap.h"
#include "dataplane/daemon/arrival.h"
#include "dataplane/daemon/checkpoint.h"
#include "dataplane/daemon/departure.h"
#include "dataplane/daemon/ingest.h"
#include "dataplane/daemon/injection.h"
#include "dataplane/daemon/inspect.h"
#include "dataplane/daemon/outlet.h"
#include "dataplane/daemon/poison.h"
#include "dataplane/daemon/protection.h"
#include "dataplane/daemon/scribe.h"
#include "dataplane/daemon/standby.h"
#include "dataplane/daemon/supervised.h"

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
    if (daemon && order->daemon.has_checkpoint)
        revival_begin(host, daemon, order->key.epoch);
    else if (daemon)
        resident_create(host, daemon, order->key.epoch);
}

/* What these say of the daemon must not be something that a failover could take back. */
static bool waits_for_commit(const struct order *order)
{
    return !order->error.code &&
           (order->type == ORDER_AWAIT || order->type == ORDER_CHAIN ||
            order->type == ORDER_CHECKPOINT_BEGIN || order->type == ORDER_DELIVER);
}

/* An order for another epoch than the daemon's is late. Says whether the order has been kept. */
static bool obey_for_daemon(struct host *host, struct order *order)
{
    struct resident *resident = map_get(&host->residents, order->key.origin);

    if (!resident || resident->epoch != order->key.epoch) {
        error_format(&order->error, -ENOENT, "it is not on worker %u", host->worker);
        return false;
    }
    switch (order->type) {
    case ORDER_CONFIRM:
        if (resident->state == RESIDENT_WAITING)
            resident_serve(resident);
        break;
    case ORDER_REMOVE:
        resident_destroy(resident);
        return false;
    case ORDER_SET_ASIDE:
        poison_obey(resident, order);
        break;
    case ORDER_PROTECT:
        protection_obey(resident->protection, order);
        break;
    case ORDER_QUIET:
        supervised_quiet(resident, order);
        return true;
    case ORDER_RESUME:
        supervised_resume(resident);
        break;
    case ORDER_AWAIT:
        break;
    case ORDER_EMIT:
        injection_emit(resident, order);
        break;
    case ORDER_DELIVER:
        injection_deliver(resident, order);
        break;
    case ORDER_CHAIN:
        inspect_chain(resident->daemon, order);
        break;
    case ORDER_SET_EDGES:
        outlets_set_edges(resident, ORDER_ITEMS(order, struct edge_route),
                          ORDER_ITEM_COUNT(order, struct edge_route));
        break;
    case ORDER_HORIZON:
        inspect_horizon(resident->daemon, order);
        break;
    case ORDER_STATE_GET:
        inspect_key(resident->daemon, order);
        break;
    case ORDER_ASK:
        inspect_answer(resident->daemon, order);
        break;
    case ORDER_STATE_LIST:
        inspect_entries(resident->daemon, order);
        break;
    case ORDER_CHECKPOINT_BEGIN:
    case ORDER_CHECKPOINT_READ:
    case ORDER_CHECKPOINT_END:
        checkpoint_obey(resident, order);
        break;
    case ORDER_MOVE_START:
        departure_start(resident, order, &order->error);
        break;
    default:
        departure_obey(resident, order);
        return false;
    }
    if (!resident->protection || !waits_for_commit(order))
        return false;
    protection_await(resident->protection, order);
    return true;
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
    case ORDER_INGEST:
        ingest_set_route(host, order->ingest.index, &order->ingest.route);
        break;
    case ORDER_SPAWN:
        spawn(host, order);
        break;
    case ORDER_INSPECT:
        inspect_daemons(host, order);
        break;
    case ORDER_COUNTERS:
        inspect_counters(host, order);
        break;
    case ORDER_LOAD:
        order->busy_ns = host->counters.busy_ns;
        break;
    case ORDER_BUSIEST:
        inspect_busiest(host, order);
        break;
    case ORDER_SIGNALS:
        supervised_take_signals(host, &order->signals);
        break;
    case ORDER_VITALS:
        supervised_probe(host, order);
        break;
    case ORDER_RESTORE:
        revival_feed(host, order);
        break;
    case ORDER_REMOVE:
        revival_cancel(host, &order->key);
        obey_for_daemon(host, order);
        break;
    case ORDER_MOVE_EXPECT:
        arrival_expect(host, order, &order->error);
        break;
    case ORDER_MOVE_CANCEL:
        arrival_cancel(host, &order->key);
        break;
    case ORDER_JOURNAL_WRITTEN:
        scribe_on_written(host, order);
        break;
    case ORDER_STAND_BY:
    case ORDER_STAND_DOWN:
    case ORDER_RECALL:
    case ORDER_STANDING:
    case ORDER_PROMOTE:
        if (standby_obey(host, order))
            return;
        break;
    default:
        if (obey_for_daemon(host, order))
            return;
    }
    host_report(host, order);
}
