/* A producer: a queue of numbered events, kept until the daemon acknowledges them. */
#include "client/attachment.h"
#include "common/heap.h"

/* A caller that says MESH_MORE for ever still has its events sent this often. */
#define STEP_BYTES (64 * KIB)

struct mesh_producer {
    struct attachment attachment;
    struct event_log queue;
    struct log_cursor cursor;
    uint64_t acknowledged;
    uint64_t stepped_at; /* places in the queue */
    uint64_t full_at;
};

static struct mesh_producer *producer_of(struct flow *flow)
{
    return CONTAINER_OF(flow, struct mesh_producer, attachment.flow);
}

static int on_ack(struct flow *flow, const struct flow_ack *ack)
{
    struct mesh_producer *producer = producer_of(flow);
    struct event_log *queue = &producer->queue;

    if (ack->position < producer->acknowledged || ack->position > queue->head.sequence)
        return -EPROTO;
    if (UNLIKELY(producer->attachment.state == ATTACHMENT_OPENING)) {
        attachment_confirm(&producer->attachment);
        producer->attachment.request.flags |= FLOW_RESUME;
    }
    producer->acknowledged = ack->position;
    if (UNLIKELY(ack->rewind))
        producer->cursor = event_log_seek(queue, ack->position + 1);
    event_log_trim(queue, ack->position + 1, 0);
    producer->full_at = queue->end - event_log_size(queue) + PRODUCER_QUEUE;
    if (producer->cursor.place < queue->end)
        flow_wake(flow);
    return 0;
}

static bool on_fill(struct flow *flow)
{
    struct mesh_producer *producer = producer_of(flow);

    return flow_send_next(flow, &producer->queue, &producer->cursor);
}

static const struct flow_handlers handlers = {
    .ack = on_ack,
    .moving = attachment_on_moving,
    .ended = attachment_on_ended,
    .fill = on_fill,
};

struct mesh_producer *producer_start(struct mesh_client *client, const char *daemon)
{
    struct mesh_producer *producer = NEW(struct mesh_producer);

    producer->full_at = PRODUCER_QUEUE;
    producer->attachment.request.from = 1;
    attachment_start(&producer->attachment, client, daemon, &handlers);
    return producer;
}

int mesh_producer_open(struct mesh_client *client, const char *daemon,
                       struct mesh_producer **result)
{
    struct mesh_producer *producer = producer_start(client, daemon);
    int status = attachment_await(&producer->attachment);

    if (status < 0)
        mesh_producer_close(producer);
    *result = status < 0 ? NULL : producer;
    return status;
}

void mesh_producer_close(struct mesh_producer *producer)
{
    if (!producer)
        return;
    attachment_stop(&producer->attachment);
    event_log_free(&producer->queue);
    free(producer);
}

static bool has_room(const struct mesh_producer *producer)
{
    return producer->queue.end < producer->full_at &&
           producer->attachment.state < ATTACHMENT_INTERRUPTED;
}

static bool is_flushed(const struct mesh_producer *producer)
{
    return producer->acknowledged == producer->queue.head.sequence &&
           producer->attachment.state != ATTACHMENT_INTERRUPTED;
}

static int await(struct mesh_producer *producer, bool (*done)(const struct mesh_producer *),
                 int timeout_ms)
{
    struct attachment *attachment = &producer->attachment;
    uint64_t deadline = client_deadline(attachment->client, timeout_ms);

    for (bool time_left = true; !done(producer);) {
        if (attachment->state == ATTACHMENT_FAILED)
            return client_report(&attachment->error);
        if (attachment->state == ATTACHMENT_INTERRUPTED) {
            attachment->request.flags &= ~FLOW_RESUME;
            attachment->request.from = producer->acknowledged + 1;
            return attachment_resume(attachment);
        }
        if (!time_left)
            return -EAGAIN;
        time_left = client_wait(attachment->client, deadline);
    }
    return 0;
}

__attribute__((cold)) static int refuse_size(size_t length)
{
    struct error error;

    error_format(&error, -EMSGSIZE, "an event of %zu bytes is over the limit of %zu", length,
                 MESH_EVENT_MAX);
    return client_report(&error);
}

int mesh_publish(struct mesh_producer *producer, const void *data, size_t length, unsigned flags,
                 int timeout_ms)
{
    if (UNLIKELY(length > MESH_EVENT_MAX))
        return refuse_size(length);
    if (UNLIKELY(!has_room(producer))) {
        int status = await(producer, has_room, timeout_ms);
        if (status < 0)
            return status;
    }
    event_log_add(&producer->queue, data, length);
    flow_wake(&producer->attachment.flow);
    if (UNLIKELY(!(flags & MESH_MORE) ||
                 producer->queue.end - producer->stepped_at >= STEP_BYTES)) {
        producer->stepped_at = producer->queue.end;
        client_step(producer->attachment.client);
    }
    return 0;
}

int mesh_flush(struct mesh_producer *producer, int timeout_ms)
{
    return await(producer, is_flushed, timeout_ms);
}

uint64_t mesh_acknowledged(const struct mesh_producer *producer)
{
    return producer->acknowledged;
}
