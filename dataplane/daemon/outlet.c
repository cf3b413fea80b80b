#include "dataplane/daemon/outlet.h"

#include "common/heap.h"
#include "dataplane/daemon/protection.h"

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

static void write_outlet(struct writer *writer, const struct outlet *outlet)
{
    write_u64(writer, outlet->route.id);
    write_u64(writer, outlet->position);
    write_u64(writer, outlet->route.origin);
    write_u64(writer, outlet->route.epoch);
    write_u64(writer, outlet->route.life);
    write_u64(writer, outlet->route.node_id);
    write_u8(writer, (uint8_t)outlet->route.worker);
}

static void greet(struct outlet *outlet)
{
    outlet->held_until = 0;
    if (outlet_is_edge(outlet))
        edge_connect(outlet);
    else if (outlet->flow.connection)
        flow_send_ack(&outlet->flow, &(struct flow_ack){.position = outlet->position});
}

void outlet_start(struct outlet *outlet)
{
    struct resident *resident = outlet->resident;
    WRITER_ON_STACK(entry, READER_WIRE_SIZE);

    if (outlet->lossless && resident->protection) {
        write_outlet(&entry, outlet);
        daemon_log_reader(resident->daemon, outlet->route.id, entry.start);
        resident_stir(resident);
    }
    outlet->held_until = resident_admit_newcomer(resident);
    if (!outlet->held_until)
        greet(outlet);
}

bool outlets_greet(struct resident *resident, uint64_t record)
{
    struct outlet *outlet;
    bool waits = false;

    TAILQ_FOREACH(outlet, &resident->outlets, link) {
        if (outlet->held_until && outlet->held_until <= record)
            greet(outlet);
        waits |= outlet->held_until != 0;
    }
    return waits;
}

void outlet_retire(struct outlet *outlet)
{
    struct resident *resident = outlet->resident;

    if (outlet->lossless && resident->protection && resident->state != RESIDENT_FROZEN)
        daemon_log_reader(resident->daemon, outlet->route.id, NULL);
    outlet_destroy(outlet, FLOW_END_DONE, NULL);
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

    return outlet->cursor.place < outlet->resident->released && !outlet->held_until &&
           flow_send_next(flow, &outlet->resident->daemon->outputs, &outlet->cursor);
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

uint64_t outlets_count_unread(const struct resident *resident)
{
    uint64_t last = resident->daemon->outputs.head.sequence;
    uint64_t slowest = last;
    const struct outlet *outlet;

    TAILQ_FOREACH(outlet, &resident->outlets, link)
        slowest = MIN(slowest, outlet->position);
    return last - slowest;
}

void outlets_wake(struct resident *resident)
{
    uint64_t end = MIN(resident->daemon->outputs.end, resident->released);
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
        struct writer writer = buffer_extend(buffer, READER_WIRE_SIZE);
        write_outlet(&writer, outlet);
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
        /* A standby's positions are old, and what has left the ring since had been read. */
        position = MAX(position, event_log_oldest(&resident->daemon->outputs) - 1);
        if (route.origin)
            edge_create(resident, &route, position);
        else
            subscriber_await(resident, route.id, position);
    }
    return true;
}
