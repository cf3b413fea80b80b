#include "dataplane/transport/flow.h"

#include "common/heap.h"

struct flow_table {
    struct map flows;
    TAILQ_HEAD(, flow) ready;
    uint32_t last_id;
};

static struct flow_table *table_of(struct connection *connection)
{
    if (UNLIKELY(!connection->user)) {
        struct flow_table *table = NEW(struct flow_table);
        TAILQ_INIT(&table->ready);
        connection->user = table;
    }
    return connection->user;
}

static void send_message(struct connection *connection, enum flow_message type,
                         const struct writer *message)
{
    connection_send(connection, SUBPROTOCOL_EVENTS, type, message, NULL, 0);
}

void flow_accept(struct flow *flow, struct connection *connection, uint32_t id)
{
    INVARIANT(!flow->connection);
    *flow = (struct flow){.handlers = flow->handlers, .connection = connection, .id = id};
    map_put(&table_of(connection)->flows, id, flow);
}

static void detach(struct flow *flow)
{
    struct flow_table *table = table_of(flow->connection);

    if (flow->ready)
        TAILQ_REMOVE(&table->ready, flow, ready_link);
    map_remove(&table->flows, flow->id);
    flow->ready = false;
    flow->connection = NULL;
}

void flow_open(struct flow *flow, struct connection *connection, const struct flow_request *request)
{
    struct flow_table *table = table_of(connection);
    WRITER_ON_STACK(message, 69);

    while (map_get(&table->flows, ++table->last_id))
        continue;
    flow_accept(flow, connection, table->last_id);
    write_u32(&message, flow->id);
    write_u8(&message, request->flags);
    write_u64(&message, request->origin);
    write_u64(&message, request->epoch);
    write_u64(&message, request->party);
    write_u64(&message, request->upstream);
    write_u64(&message, request->from);
    write_u64(&message, request->life);
    write_u64(&message, request->upstream_life);
    write_u64(&message, request->ticket);
    send_message(connection, FLOW_OPEN, &message);
}

void flow_refuse(struct connection *connection, uint32_t id, enum flow_end reason,
                 const struct location *location)
{
    WRITER_ON_STACK(message, 5 + LOCATION_WIRE_MAX);

    write_u32(&message, id);
    write_u8(&message, (uint8_t)reason);
    if (reason == FLOW_END_MOVED) {
        location_write(&message, location);
        connection->lane->counters->flows_redirected++;
    }
    send_message(connection, FLOW_CLOSE, &message);
}

void flow_close(struct flow *flow, enum flow_end reason, const struct location *location)
{
    if (!flow->connection)
        return;
    flow_refuse(flow->connection, flow->id, reason, location);
    detach(flow);
}

void flow_send_ack(struct flow *flow, const struct flow_ack *ack)
{
    WRITER_ON_STACK(message, 21);

    write_u32(&message, flow->id);
    write_u64(&message, ack->position);
    write_u64(&message, ack->credit);
    write_u8(&message, (uint8_t)(ack->rewind | ack->throttles << 1));
    send_message(flow->connection, FLOW_ACK, &message);
}

void flow_send_moving(struct flow *flow, const struct location *target)
{
    WRITER_ON_STACK(message, 4 + LOCATION_WIRE_MAX);

    if (!flow->connection)
        return;
    write_u32(&message, flow->id);
    location_write(&message, target);
    send_message(flow->connection, FLOW_MOVING, &message);
}

bool flow_send_next(struct flow *flow, struct event_log *log, struct log_cursor *cursor)
{
    struct batch batch;
    WRITER_ON_STACK(head, 4);

    if (flow->bytes >= flow->credit || !event_log_next(log, cursor, &batch))
        return false;
    write_u32(&head, flow->id);
    connection_send(flow->connection, SUBPROTOCOL_EVENTS, FLOW_BATCH, &head,
                    batch.records.at - BATCH_HEADER_SIZE, batch_size(&batch));
    flow->bytes += batch_size(&batch);
    return cursor->place < log->end;
}

void flow_enqueue(struct flow *flow)
{
    flow->ready = true;
    TAILQ_INSERT_TAIL(&table_of(flow->connection)->ready, flow, ready_link);
    connection_request_fill(flow->connection);
}

bool flows_fill(struct connection *connection)
{
    struct flow_table *table = table_of(connection);
    struct flow *flow;

    /* Each flow sends one batch and goes to the back, so none can hog the connection. */
    while ((flow = TAILQ_FIRST(&table->ready)) &&
           connection_has_room(connection, SUBPROTOCOL_EVENTS)) {
        TAILQ_REMOVE(&table->ready, flow, ready_link);
        flow->ready = flow->handlers->fill(flow);
        if (flow->ready)
            TAILQ_INSERT_TAIL(&table->ready, flow, ready_link);
    }
    return flow != NULL;
}

static void end(struct flow *flow, enum flow_end reason, const struct location *location)
{
    detach(flow);
    flow->handlers->ended(flow, reason, location);
}

void flows_close(struct connection *connection)
{
    struct flow_table *table = connection->user;

    if (!table)
        return;
    /* Each removal may shift a later flow into this slot, or wrap one round to an earlier slot. */
    for (uint32_t slot = 0; table->flows.count; slot = (slot + 1) % table->flows.capacity)
        while (table->flows.slots[slot].value)
            end(table->flows.slots[slot].value, FLOW_END_LOST, NULL);
    map_free(&table->flows);
    free(table);
    connection->user = NULL;
}

static int on_open(struct connection *connection, uint32_t id, struct reader *body,
                   flow_acceptor *acceptor, void *owner)
{
    struct flow_table *table = table_of(connection);
    struct flow_request request;

    request.flags = read_u8(body);
    request.origin = read_u64(body);
    request.epoch = read_u64(body);
    request.party = read_u64(body);
    request.upstream = read_u64(body);
    request.from = read_u64(body);
    request.life = read_u64(body);
    request.upstream_life = read_u64(body);
    request.ticket = read_u64(body);
    if (body->failed || !acceptor || connection->terms->dialed || map_get(&table->flows, id))
        return -EPROTO;
    if (table->flows.count >= FLOWS_MAX)
        flow_refuse(connection, id, FLOW_END_LIMIT, NULL);
    else
        acceptor(owner, connection, id, &request);
    return 0;
}

static int on_ack(struct flow *flow, struct reader *body)
{
    struct flow_ack ack;

    ack.position = read_u64(body);
    ack.credit = read_u64(body);
    uint8_t flags = read_u8(body);
    ack.rewind = flags & 1;
    ack.throttles = flags & 2;
    if (body->failed || !flow->handlers->ack)
        return -EPROTO;
    flow->credit = MAX(flow->credit, ack.credit);
    return flow->handlers->ack(flow, &ack);
}

static int on_batch(struct flow *flow, struct reader *body)
{
    struct batch batch;

    if (!batch_read(body, &batch) || !flow->handlers->batch)
        return -EPROTO;
    flow->bytes += batch_size(&batch);
    return flow->handlers->batch(flow, &batch);
}

static int on_notice(struct flow *flow, enum flow_message type, struct reader *body)
{
    enum flow_end reason = type == FLOW_CLOSE ? (enum flow_end)read_u8(body) : FLOW_END_MOVED;
    struct location location;

    if (reason == FLOW_END_MOVED)
        location_read(body, &location);
    if (body->failed)
        return -EPROTO;
    if (type == FLOW_CLOSE)
        end(flow, reason, reason == FLOW_END_MOVED ? &location : NULL);
    else if (flow->handlers->moving)
        flow->handlers->moving(flow, &location);
    return 0;
}

int flows_receive(struct connection *connection, uint8_t type, struct reader *body,
                  flow_acceptor *acceptor, void *owner)
{
    uint32_t id = read_u32(body);

    if (UNLIKELY(type == FLOW_OPEN))
        return on_open(connection, id, body, acceptor, owner);
    /* The other side may still be sending on a flow that this side has closed. */
    struct flow *flow = map_get(&table_of(connection)->flows, id);
    if (UNLIKELY(!flow))
        return 0;
    switch (type) {
    case FLOW_BATCH:
        return on_batch(flow, body);
    case FLOW_ACK:
        return on_ack(flow, body);
    case FLOW_CLOSE:
    case FLOW_MOVING:
        return on_notice(flow, type, body);
    default:
        return 0; /* from a later release */
    }
}
