/* The outlets that feed other daemons. An edge keeps trying until it is removed. */
#include "common/log.h"
#include "dataplane/daemon/outlet.h"

#define RETRY_FIRST (200 * MICROSECOND)
#define RETRY_DOUBLINGS 10

static void on_retry(struct timer *timer)
{
    edge_connect(CONTAINER_OF(timer, struct outlet, timer));
}

static void retry_later(struct outlet *edge)
{
    struct host *host = edge->resident->host;

    timer_start(&host->timers, &edge->timer, host->time.now + (RETRY_FIRST << edge->tries),
                on_retry);
    edge->tries = MIN(edge->tries + 1, RETRY_DOUBLINGS);
}

void edge_connect(struct outlet *edge)
{
    struct resident *resident = edge->resident;

    if (edge->flow.connection || edge->held_until || resident->state != RESIDENT_SERVING)
        return;
    struct connection *connection =
        host_reach(resident->host, edge->route.node_id, edge->route.worker);
    if (!connection) {
        retry_later(edge);
        return;
    }
    flow_open(&edge->flow, connection,
              &(struct flow_request){
                  .flags = edge->route.is_feedback ? FLOW_FEEDBACK : 0,
                  .origin = edge->route.origin,
                  .epoch = edge->route.epoch,
                  .party = edge->route.id,
                  .upstream = resident_origin(resident),
                  .from = edge->position + 1,
                  .life = edge->route.life,
                  .ticket = edge->route.ticket,
                  .upstream_life = resident->daemon->spec.life,
              });
}

/*
 * News of a move comes both from the old owner and from the directory, in either order. Only the
 * directory says that it is a feedback edge, so one that has moved here learns that from it again.
 */
static bool reroute(struct outlet *edge, const struct edge_route *route)
{
    if (route->epoch > edge->route.epoch)
        edge->route = *route;
    else if (route->is_feedback != edge->route.is_feedback)
        edge->route.is_feedback = route->is_feedback;
    else
        return false;
    flow_close(&edge->flow, FLOW_END_DONE, NULL);
    edge_connect(edge);
    return true;
}

static void on_ended(struct flow *flow, enum flow_end reason, const struct location *location)
{
    struct outlet *edge = CONTAINER_OF(flow, struct outlet, flow);

    if (reason == FLOW_END_LIMIT && edge->tries == 0)
        log_warning("'%s' is held back: the daemon that it feeds is at its max_producers",
                    edge->resident->daemon->spec.name);
    if (!location ||
        !reroute(edge, &(struct edge_route){edge->route.id, edge->route.origin, location->epoch,
                                            location->life, location->node_id, location->worker,
                                            location->ticket, edge->route.is_feedback}))
        retry_later(edge);
}

static const struct flow_handlers handlers = {
    .ack = outlet_on_ack,
    .ended = on_ended,
    .fill = outlet_on_fill,
};

void edge_create(struct resident *resident, const struct edge_route *route, uint64_t position)
{
    struct outlet *edge = outlet_create(resident, &handlers, route->id, position);

    edge->route = *route;
    edge->lossless = true;
    outlet_start(edge);
}

static bool is_listed(const struct outlet *edge, const struct edge_route *routes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (routes[i].id == edge->route.id)
            return true;
    return false;
}

void outlets_set_edges(struct resident *resident, const struct edge_route *routes, size_t count)
{
    /* Its edges went with it. Made anew, they would tell its standbys that all has been read. */
    if (resident->is_dismissed)
        return;
    TAILQ_FOREACH_MUTABLE(outlet, &resident->outlets, link)
        if (outlet_is_edge(outlet) && !is_listed(outlet, routes, count))
            outlet_retire(outlet);
    for (size_t i = 0; i < count; i++) {
        struct outlet *edge = outlet_find(resident, routes[i].id);
        if (edge)
            reroute(edge, &routes[i]);
        else
            edge_create(resident, &routes[i], resident->daemon->outputs.head.sequence);
    }
}

void outlets_connect_edges(struct resident *resident)
{
    struct outlet *outlet;

    TAILQ_FOREACH(outlet, &resident->outlets, link)
        if (outlet_is_edge(outlet))
            edge_connect(outlet);
}
