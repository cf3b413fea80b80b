#include "dataplane/daemon/ingest.h"

#include "common/heap.h"
#include "dataplane/transport/flow.h"

#define RETRY_FIRST (200 * MICROSECOND)
#define RETRY_DOUBLINGS 10
#define FORMER_PATIENCE (30 * SECOND)

struct ingest {
    struct flow flow;
    struct host *host;
    struct edge_route route;
    bool was_accepted;
    uint64_t acknowledged;
    struct event_log queue;
    struct log_cursor cursor;
    uint64_t full_at; /* a place in the queue */
    struct timer retry;
    unsigned tries;
    struct ingest *former;    /* what is left to deliver to the daemon that it fed before */
    struct ingest *successor; /* of which this is the former */
    uint64_t given_up_at;     /* if it is one */
};

void ingest_take(struct host *host, unsigned index, const uint8_t *data, size_t length)
{
    struct ingest *ingest = host->ingests[index];

    if (UNLIKELY(!ingest)) {
        host->counters.drop_ingest_no_daemon++;
    } else if (UNLIKELY(ingest->queue.end >= ingest->full_at)) {
        host->counters.drop_ingest_full++;
    } else {
        host->counters.ingested++;
        event_log_add(&ingest->queue, data, length);
        flow_wake(&ingest->flow);
    }
}

static void on_retry(struct timer *timer);

static void retry_later(struct ingest *ingest)
{
    struct host *host = ingest->host;

    timer_start(&host->timers, &ingest->retry, host->time.now + (RETRY_FIRST << ingest->tries),
                on_retry);
    ingest->tries = MIN(ingest->tries + 1, RETRY_DOUBLINGS);
}

static void open_flow(struct ingest *ingest)
{
    const struct edge_route *route = &ingest->route;
    struct connection *connection = host_reach(ingest->host, route->node_id, route->worker);

    /* The daemon must keep its position, so the old flow is not "done". */
    flow_close(&ingest->flow, FLOW_END_LOST, NULL);
    timer_stop(&ingest->host->timers, &ingest->retry);
    if (!connection) {
        retry_later(ingest);
        return;
    }
    flow_open(&ingest->flow, connection,
              &(struct flow_request){.flags = ingest->was_accepted ? FLOW_RESUME : 0,
                                     .origin = route->origin,
                                     .epoch = route->epoch,
                                     .life = route->life,
                                     .ticket = route->ticket,
                                     .party = route->id,
                                     .from = ingest->acknowledged + 1});
}

static bool is_delivered(const struct ingest *ingest)
{
    return ingest->acknowledged == ingest->queue.head.sequence;
}

/* What was sent may have taken effect unacknowledged, so none of the queue is sent again. */
static void forget_queue(struct ingest *ingest)
{
    ingest->host->counters.drop_ingest_lost += ingest->queue.head.sequence - ingest->acknowledged;
    flow_close(&ingest->flow, FLOW_END_DONE, NULL);
    event_log_free(&ingest->queue);
    ingest->cursor = (struct log_cursor){0};
    ingest->acknowledged = 0;
    ingest->full_at = INGEST_QUEUE;
    ingest->was_accepted = false;
    ingest->route.id++;
}

static void destroy(struct ingest **place)
{
    for (struct ingest *ingest = *place, *former; ingest; ingest = former) {
        former = ingest->former;
        forget_queue(ingest);
        timer_stop(&ingest->host->timers, &ingest->retry);
        free(ingest);
    }
    *place = NULL;
}

static void on_retry(struct timer *timer)
{
    struct ingest *ingest = CONTAINER_OF(timer, struct ingest, retry);

    if (ingest->successor &&
        (is_delivered(ingest) || ingest->host->time.now >= ingest->given_up_at))
        destroy(&ingest->successor->former);
    else
        open_flow(ingest);
}

static void follow(struct ingest *ingest, struct edge_route route)
{
    if (route.origin == ingest->route.origin && route.epoch <= ingest->route.epoch)
        return;
    if (route.origin != ingest->route.origin || route.life != ingest->route.life)
        forget_queue(ingest);
    route.id = ingest->route.id;
    ingest->route = route;
    ingest->tries = 0;
    open_flow(ingest);
}

static int on_ack(struct flow *flow, const struct flow_ack *ack)
{
    struct ingest *ingest = CONTAINER_OF(flow, struct ingest, flow);
    struct event_log *queue = &ingest->queue;

    if (ack->position < ingest->acknowledged || ack->position > queue->head.sequence)
        return -EPROTO;
    ingest->was_accepted = true;
    ingest->tries = 0;
    ingest->acknowledged = ack->position;
    if (ack->rewind)
        ingest->cursor = event_log_seek(queue, ack->position + 1);
    event_log_trim(queue, ack->position + 1, 0);
    ingest->full_at = queue->end - event_log_size(queue) + INGEST_QUEUE;
    if (ingest->cursor.place < queue->end)
        flow_wake(flow);
    if (ingest->successor && is_delivered(ingest))
        retry_later(ingest);
    return 0;
}

static bool on_fill(struct flow *flow)
{
    struct ingest *ingest = CONTAINER_OF(flow, struct ingest, flow);

    return flow_send_next(flow, &ingest->queue, &ingest->cursor);
}

static void on_ended(struct flow *flow, enum flow_end reason, const struct location *location)
{
    struct ingest *ingest = CONTAINER_OF(flow, struct ingest, flow);

    if (reason == FLOW_END_EXPIRED)
        forget_queue(ingest);
    if (location && location->epoch > ingest->route.epoch)
        follow(ingest, (struct edge_route){.origin = ingest->route.origin,
                                           .epoch = location->epoch,
                                           .life = location->life,
                                           .node_id = location->node_id,
                                           .worker = location->worker,
                                           .ticket = location->ticket});
    else
        retry_later(ingest);
}

void ingest_set_route(struct host *host, unsigned index, const struct edge_route *route)
{
    static const struct flow_handlers handlers = {
        .ack = on_ack, .ended = on_ended, .fill = on_fill};
    struct ingest **place = &host->ingests[index];

    if (!route->origin) {
        destroy(place);
        return;
    }
    if (!*place || (*place)->route.origin != route->origin) {
        struct ingest *ingest = NEW(struct ingest);
        *ingest = (struct ingest){.flow.handlers = &handlers, .host = host, .route.id = route->id};
        if (*place) {
            ingest->former = *place;
            ingest->former->successor = ingest;
            ingest->former->given_up_at = host->time.now + FORMER_PATIENCE;
            destroy(&ingest->former->former);
            if (is_delivered(ingest->former))
                destroy(&ingest->former);
        }
        *place = ingest;
    }
    follow(*place, *route);
}

void ingests_free(struct host *host)
{
    for (unsigned index = 0; index < INGESTS_MAX; index++)
        destroy(&host->ingests[index]);
}
