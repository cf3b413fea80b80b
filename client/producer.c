#include "client/producer.h"

#include <limits.h>

#include "client/router.h"
#include "common/heap.h"

#define FEW_ATTACHMENTS 16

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
    producer->is_throttled = ack->throttles;
    producer->acknowledged_at = client_now(producer->attachment.client);
    if (UNLIKELY(ack->rewind))
        producer->cursor = event_log_seek(queue, ack->position + 1);
    /* Among many producers, fresh memory from the allocator is warmer than one's own. */
    if (producer->attachment.client->attachment_count > FEW_ATTACHMENTS)
        event_log_vacate(queue, ack->position + 1);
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

static void on_view(struct attachment *attachment)
{
    struct mesh_producer *producer = producer_of(&attachment->flow);

    if (!producer->router)
        producer->router = router_create(producer);
    router_on_view(producer->router);
}

struct mesh_producer *producer_create(struct mesh_client *client, const char *daemon,
                                      uint64_t origin)
{
    struct mesh_producer *producer = NEW(struct mesh_producer);

    producer->attachment.request.from = 1;
    producer->attachment.request.origin = origin;
    producer->attachment.viewed = origin ? NULL : on_view;
    attachment_start(&producer->attachment, client, daemon, &handlers);
    return producer;
}

struct mesh_producer *producer_start(struct mesh_client *client, const char *daemon)
{
    client_step(client);
    return producer_create(client, daemon, 0);
}

int mesh_producer_open(struct mesh_client *client, const char *daemon,
                       struct mesh_producer **result)
{
    struct mesh_producer *producer = producer_start(client, daemon);
    int status = attachment_await(&producer->attachment);

    if (status == 0 && producer->router)
        status = router_await_members(producer->router);
    if (status < 0)
        mesh_producer_close(producer);
    *result = status < 0 ? NULL : producer;
    return status;
}

void producer_destroy(struct mesh_producer *producer)
{
    if (producer->router)
        router_destroy(producer->router);
    attachment_stop(&producer->attachment);
    event_log_free(&producer->queue);
    free(producer);
}

void mesh_producer_close(struct mesh_producer *producer)
{
    if (!producer)
        return;
    struct mesh_client *client = producer->attachment.client;
    producer_destroy(producer);
    client_step(client);
}

int producer_resume(struct mesh_producer *producer, struct error *notice)
{
    producer->attachment.request.flags &= ~FLOW_RESUME;
    producer->attachment.request.from = producer->acknowledged + 1;
    return attachment_resume(&producer->attachment, notice);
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
            struct error notice;
            client_step(attachment->client);
            producer_resume(producer, &notice);
            return client_report(&notice);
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
        if (producer->router)
            return router_publish(producer->router, data, length, data, length, flags, timeout_ms);
        int status = await(producer, has_room, timeout_ms);
        if (status < 0)
            return status;
    }
    event_log_add(&producer->queue, data, length);
    flow_wake(&producer->attachment.flow);
    if (UNLIKELY(!(flags & MESH_MORE) ||
                 producer->queue.end - producer->stepped_at >= PRODUCER_STEP_BYTES)) {
        producer->stepped_at = producer->queue.end;
        client_step(producer->attachment.client);
    }
    return 0;
}

int mesh_publish_many(struct mesh_producer *producer, const struct mesh_bytes *events, size_t count,
                      unsigned flags, int timeout_ms)
{
    size_t queued = 0;
    int status = 0;

    count = MIN(count, INT_MAX);
    while (status == 0 && queued < count) {
        /* The open batch has yet to be sent, so its flow is awake. */
        if (has_room(producer))
            queued += event_log_add_many(&producer->queue, events + queued, count - queued);
        /* What needs a wait, or has something to tell, is left to the next call. */
        if (queued == count || (queued && !has_room(producer)))
            break;
        status = mesh_publish(producer, events[queued].data, events[queued].length, MESH_MORE,
                              timeout_ms);
        queued += status == 0;
    }
    if (queued && !(flags & MESH_MORE))
        client_step(producer->attachment.client);
    return queued ? (int)queued : status;
}

int mesh_publish_keyed(struct mesh_producer *producer, const void *key, size_t key_length,
                       const void *data, size_t length, unsigned flags, int timeout_ms)
{
    if (producer->router && length <= MESH_EVENT_MAX)
        return router_publish(producer->router, key, key_length, data, length, flags, timeout_ms);
    return mesh_publish(producer, data, length, flags, timeout_ms);
}

int mesh_flush(struct mesh_producer *producer, int timeout_ms)
{
    return producer->router ? router_flush(producer->router, timeout_ms)
                            : await(producer, is_flushed, timeout_ms);
}

uint64_t mesh_acknowledged(const struct mesh_producer *producer)
{
    return producer->router ? router_acknowledged(producer->router) : producer->acknowledged;
}

int mesh_throttled(const struct mesh_producer *producer)
{
    return producer->router ? router_is_throttled(producer->router) : producer->is_throttled;
}
