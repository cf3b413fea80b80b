#include "dataplane/daemon/outlet.h"

#include "common/heap.h"

#define OUTLET_WIRE_SIZE 49

struct outlet *outlet_create(struct resident *resident, const struct flow_handlers *handlers,
                             uint64_t id, uint64_t position)
{
    struct outlet *outlet = NEW(struct outlet);

    outlet->flow.handlers = handlers;
    outlet->resident = resident;
    outlet->route.id = id;
    outlet->position = position;
    TAILQ_INSERT_TAIL(&resident->outlets, outlet, link);
    resident->outlet_count++;
    return outlet;
}

struct outlet *outlet_find(const struct resident *resident, uint64_t id)
{
    struct outlet *outlet;

    TAILQ_FOREACH(outlet, &resident->outlets, link)
        if (outlet->route.id == id)
            break;
    return outlet;
}

void outlet_destroy(struct outlet *outlet, enum flow_end reason, const struct location *location)
{
    struct resident *resident = outlet->resident;

    flow_close(&outlet->flow, reason, location);
    timer_stop(&resident->host->timers, &outlet->timer);
    TAILQ_REMOVE(&resident->outlets, outlet, link);
    resident->outlet_count--;
    resident_stir(resident);
    free(outlet);
}

int outlet_on_ack(struct flow *flow, const struct flow_ack *ack)
{
    struct outlet *outlet = CONTAINER_OF(flow, struct outlet, flow);
    struct resident *resident = outlet->resident;

    if (ack->position > INT64_MAX)
        return -EPROTO;
    outlet->tries = 0;
    outlet->position = MAX(outlet->position, ack->position);
    if (ack->rewind)
        outlet->cursor = event_log_seek(&resident->daemon->outputs, ack->position + 1);
    if (outlet->cursor.place < resident->daemon->outputs.end)
        flow_wake(flow);
    if (resident->pressure != PRESSURE_NONE)
        resident_stir(resident);
    return 0;
}

bool outlet_on_fill(struct flow *flow)
{
    struct outlet *outlet = CONTAINER_OF(flow, struct outlet, flow);

    return flow_send_next(flow, &outlet->resident->daemon->outputs, &outlet->cursor);
}

uint64_t outlets_oldest_needed(const struct resident *resident)
{
    uint64_t oldest = UINT64_MAX;
    const struct outlet *outlet;

    TAILQ_FOREACH(outlet, &resident->outlets, link)
        if (outlet->lossless)
            oldest = MIN(oldest, outlet->position + 1);
    return oldest;
}

unsigned outlets_count_subscribers(const struct resident *resident)
{
    const struct outlet *outlet;
    unsigned count = 0;

    TAILQ_FOREACH(outlet, &resident->outlets, link)
        count += !outlet_is_edge(outlet);
    return count;
}

void outlets_wake(struct resident *resident)
{
    uint64_t end = resident->daemon->outputs.end;
    struct outlet *outlet;

    TAILQ_FOREACH(outlet, &resident->outlets, link)
        if (outlet->cursor.place < end && outlet->flow.bytes < outlet->flow.credit)
            flow_wake(&outlet->flow);
}

void outlets_announce_move(struct resident *resident, const struct location *target)
{
    struct outlet *outlet;

    TAILQ_FOREACH(outlet, &resident->outlets, link)
        if (!outlet_is_edge(outlet))
            flow_send_moving(&outlet->flow, target);
}

void outlets_close(struct resident *resident, enum flow_end reason, const struct location *location)
{
    TAILQ_FOREACH_MUTABLE(outlet, &resident->outlets, link)
        outlet_destroy(outlet, outlet_is_edge(outlet) ? FLOW_END_DONE : reason, location);
}

void outlets_write(const struct resident *resident, struct buffer *buffer)
{
    const struct outlet *outlet;

    TAILQ_FOREACH(outlet, &resident->outlets, link) {
        if (!outlet->lossless)
            continue;
        struct writer writer = buffer_extend(buffer, OUTLET_WIRE_SIZE);
        write_u64(&writer, outlet->route.id);
        write_u64(&writer, outlet->position);
        write_u64(&writer, outlet->route.origin);
        write_u64(&writer, outlet->route.epoch);
        write_u64(&writer, outlet->route.life);
        write_u64(&writer, outlet->route.node_id);
        write_u8(&writer, (uint8_t)outlet->route.worker);
    }
}

bool outlets_read(struct resident *resident, struct reader *reader)
{
    while (reader->left) {
        struct edge_route route = {.id = read_u64(reader)};
        uint64_t position = read_u64(reader);
        route.origin = read_u64(reader);
        route.epoch = read_u64(reader);
        route.life = read_u64(reader);
        route.node_id = read_u64(reader);
        route.worker = read_u8(reader);
        if (reader->failed)
            return false;
        if (route.origin)
            edge_create(resident, &route, position);
        else
            subscriber_await(resident, route.id, position);
    }
    return true;
}
