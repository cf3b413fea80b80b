/* The outlets that subscribers open. */
#include <meshplane/client.h>

#include "dataplane/daemon/outlet.h"

static void on_expiry(struct timer *timer)
{
    outlet_retire(CONTAINER_OF(timer, struct outlet, timer));
}

static void start_expiry(struct outlet *outlet)
{
    struct host *host = outlet->resident->host;

    timer_start(&host->timers, &outlet->timer,
                host->time.now + host->options->reader_expiry_ms * MILLISECOND, on_expiry);
}

static void on_ended(struct flow *flow, enum flow_end reason, const struct location *location)
{
    struct outlet *outlet = CONTAINER_OF(flow, struct outlet, flow);

    if (outlet->lossless && reason != FLOW_END_DONE)
        start_expiry(outlet);
    else
        outlet_retire(outlet);
}

static const struct flow_handlers handlers = {
    .ack = outlet_on_ack,
    .ended = on_ended,
    .fill = outlet_on_fill,
};

void subscriber_await(struct resident *resident, uint64_t id, uint64_t position)
{
    struct outlet *outlet = outlet_create(resident, &handlers, id, position);

    outlet->lossless = true;
    start_expiry(outlet);
}

void subscriber_open(struct resident *resident, struct connection *connection, uint32_t id,
                     const struct flow_request *request)
{
    struct event_log *outputs = &resident->daemon->outputs;
    struct outlet *earlier = outlet_find(resident, request->party);
    uint64_t from = request->from == MESH_FROM_OLDEST ? event_log_oldest(outputs)
                    : request->from == FLOW_FROM_LIFE ? resident->daemon->life_start + 1
                    : request->from == MESH_FROM_NEXT ? outputs->head.sequence + 1
                                                      : MIN(request->from, INT64_MAX);

    if (earlier && !outlet_is_edge(earlier)) {
        outlet_destroy(earlier, FLOW_END_UNKNOWN, NULL);
    } else if (earlier || resident->outlet_count >= READERS_MAX) {
        flow_refuse(connection, id, FLOW_END_LIMIT, NULL);
        return;
    }
    struct outlet *outlet = outlet_create(resident, &handlers, request->party, from - 1);
    outlet->lossless = request->flags & FLOW_LOSSLESS;
    outlet->cursor = event_log_seek(outputs, from);
    flow_accept(&outlet->flow, connection, id);
    outlet_start(outlet);
}
