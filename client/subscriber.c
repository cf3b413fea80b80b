#include "client/subscriber.h"

#include "client/merger.h"
#include "common/heap.h"

/* A reader that never runs dry still returns credit this often. */
#define STEP_BYTES (FLOW_CREDIT / 4)
#define CREDIT_STEP (FLOW_CREDIT / 8) /* that is worth a packet of its own */
/* The struct as the first release had it. */
#define OUTPUT_SIZE_MIN (offsetof(struct mesh_output, missed) + sizeof(uint64_t))

static struct mesh_subscriber *subscriber_of(struct flow *flow)
{
    return CONTAINER_OF(flow, struct mesh_subscriber, attachment.flow);
}

/* The daemon's one acknowledgement says where the subscription starts. */
static int on_ack(struct flow *flow, const struct flow_ack *ack)
{
    struct mesh_subscriber *subscriber = subscriber_of(flow);

    if (!subscriber->has_start) {
        subscriber->has_start = true;
        subscriber->given = ack->position;
        subscriber->inbox.head.sequence = ack->position;
        subscriber->attachment.request.from = ack->position + 1;
    }
    attachment_confirm(&subscriber->attachment);
    flow_wake(flow);
    return 0;
}

static uint64_t credit_due(const struct mesh_subscriber *subscriber)
{
    size_t unread = subscriber->inbox.end - subscriber->cursor.place;

    return subscriber->attachment.flow.bytes + FLOW_CREDIT - MIN(unread, FLOW_CREDIT);
}

static void on_acknowledgement_due(struct timer *timer)
{
    flow_wake(&CONTAINER_OF(timer, struct mesh_subscriber, acknowledgement)->attachment.flow);
}

/*
 * Nobody waits for a little progress, so it is told with the packets' own acknowledgement. That
 * needs a later step, which a program that has read its last output may never take.
 */
static void owe_acknowledgement(struct mesh_subscriber *subscriber)
{
    struct mesh_client *client = subscriber->attachment.client;
    struct flow *flow = &subscriber->attachment.flow;

    if (!client->driver.is_punctual || credit_due(subscriber) >= flow->credit + CREDIT_STEP)
        flow_wake(flow);
    else if (!timer_is_running(&subscriber->acknowledgement))
        timer_start(&client->timers, &subscriber->acknowledgement, client_now(client) + ACK_DELAY,
                    on_acknowledgement_due);
}

static int on_batch(struct flow *flow, const struct batch *batch)
{
    struct mesh_subscriber *subscriber = subscriber_of(flow);

    if (flow->bytes - batch_size(batch) >= flow->credit)
        return -EPROTO;
    if (batch_last(batch) > subscriber->inbox.head.sequence) {
        event_log_add_batch(&subscriber->inbox, batch);
        subscriber->attachment.request.from = batch_last(batch) + 1;
    }
    owe_acknowledgement(subscriber);
    return 0;
}

static bool on_fill(struct flow *flow)
{
    struct mesh_subscriber *subscriber = subscriber_of(flow);

    if (subscriber->attachment.state != ATTACHMENT_ATTACHED)
        return false;
    flow->credit = MAX(flow->credit, credit_due(subscriber));
    flow_send_ack(
        flow, &(struct flow_ack){subscriber->inbox.head.sequence, flow->credit, .rewind = false});
    return false;
}

static const struct flow_handlers handlers = {
    .ack = on_ack,
    .batch = on_batch,
    .moving = attachment_on_moving,
    .ended = attachment_on_ended,
    .fill = on_fill,
};

static void on_view(struct attachment *attachment)
{
    struct mesh_subscriber *subscriber = subscriber_of(&attachment->flow);

    if (!subscriber->merger)
        subscriber->merger = merger_create(subscriber);
    merger_on_view(subscriber->merger);
}

struct mesh_subscriber *subscriber_create(struct mesh_client *client, const char *daemon,
                                          uint64_t origin, uint64_t from, uint8_t flow_flags)
{
    struct mesh_subscriber *subscriber = NEW(struct mesh_subscriber);

    subscriber->attachment.request =
        (struct flow_request){.flags = flow_flags, .origin = origin, .from = from};
    subscriber->attachment.viewed = origin ? NULL : on_view;
    attachment_start(&subscriber->attachment, client, daemon, &handlers);
    return subscriber;
}

struct mesh_subscriber *subscriber_start(struct mesh_client *client, const char *daemon,
                                         uint64_t from, unsigned flags)
{
    client_step(client);
    return subscriber_create(client, daemon, 0, from,
                             FLOW_SUBSCRIBE | (flags & MESH_LOSSLESS ? FLOW_LOSSLESS : 0));
}

int mesh_subscriber_open(struct mesh_client *client, const char *daemon, uint64_t from,
                         unsigned flags, struct mesh_subscriber **result)
{
    struct mesh_subscriber *subscriber = subscriber_start(client, daemon, from, flags);
    int status = attachment_await(&subscriber->attachment);

    if (status < 0)
        mesh_subscriber_close(subscriber);
    else if (subscriber->merger)
        merger_await_members(subscriber->merger);
    *result = status < 0 ? NULL : subscriber;
    return status;
}

void subscriber_destroy(struct mesh_subscriber *subscriber)
{
    if (subscriber->merger)
        merger_destroy(subscriber->merger);
    timer_stop(&subscriber->attachment.client->timers, &subscriber->acknowledgement);
    attachment_stop(&subscriber->attachment);
    event_log_free(&subscriber->inbox);
    buffer_free(&subscriber->parent_hashes);
    free(subscriber);
}

void mesh_subscriber_close(struct mesh_subscriber *subscriber)
{
    if (!subscriber)
        return;
    struct mesh_client *client = subscriber->attachment.client;
    subscriber_destroy(subscriber);
    client_step(client);
}

/*
 * Derives each output's link. The batch must hash to its stated end, and where it touches what was
 * given before, it must agree with that. After a move it may overlap that, and after a gap it
 * touches nothing.
 */
FOR_EACH_CPU static bool verify(struct mesh_subscriber *subscriber, const struct batch *batch)
{
    uint64_t origin = subscriber->attachment.request.origin;
    struct chain chain = {origin, batch->first - 1, batch->parent_hash};
    struct reader records = batch->records;

    buffer_reserve(&subscriber->parent_hashes, batch->count * sizeof(uint64_t));
    uint64_t *parents = (uint64_t *)subscriber->parent_hashes.data;
    for (uint32_t i = 0; i < batch->count; i++) {
        size_t length;
        const uint8_t *data = record_read(&records, &length);
        if (UNLIKELY(!data))
            return false;
        parents[i] = chain.hash;
        chain_extend(&chain, batch->horizon, data, length);
    }
    if (records.left || chain.hash != batch->end_hash ||
        (batch->first == 1 &&
         batch->parent_hash != chain_genesis(origin, subscriber->attachment.sentinel).hash))
        return false;
    return !subscriber->has_hash || batch->first > subscriber->given + 1 ||
           parents[subscriber->given + 1 - batch->first] == subscriber->given_hash;
}

/*
 * The same for a batch that goes on from the last. It fills in the outputs as it goes, which costs
 * nothing while the CPU waits for the hash.
 */
FOR_EACH_CPU static bool verify_into(struct mesh_subscriber *subscriber, const struct batch *batch,
                                     struct mesh_output *output)
{
    struct chain chain = {subscriber->attachment.request.origin, subscriber->given,
                          subscriber->given_hash};
    struct reader records = reader_of(batch->records.at, batch->records.left);
    const uint64_t horizon = batch->horizon;
    const size_t stride = output->size;

    for (uint32_t left = batch->count; left > 0; left--) {
        size_t length;
        const uint8_t *data = record_read(&records, &length);
        if (UNLIKELY(!data))
            return false;
        output->data = data;
        output->length = length;
        output->link = (struct mesh_link){chain.origin, horizon, chain.sequence + 1, chain.hash};
        output->missed = 0;
        output = (struct mesh_output *)((char *)output + stride);
        chain_extend(&chain, horizon, data, length);
    }
    return !records.left && chain.hash == batch->end_hash &&
           batch->parent_hash == subscriber->given_hash;
}

static bool open_next_batch(struct mesh_subscriber *subscriber)
{
    struct batch batch;
    size_t length;

    event_log_trim(&subscriber->inbox, subscriber->given + 1, 0);
    if (subscriber->broken || !event_log_next(&subscriber->inbox, &subscriber->cursor, &batch))
        return false;
    bool goes_whole = batch.count <= subscriber->offer_count && subscriber->has_hash &&
                      batch.first == subscriber->given + 1;
    if (UNLIKELY(!(goes_whole ? verify_into(subscriber, &batch, subscriber->offer)
                              : verify(subscriber, &batch)))) {
        subscriber->broken = true;
        attachment_fail(&subscriber->attachment, -EBADMSG,
                        "the chain of '%s' is broken between outputs %" PRIu64 " and %" PRIu64,
                        subscriber->attachment.name, batch.first, batch_last(&batch));
        return false;
    }
    subscriber->given_hash = batch.end_hash;
    subscriber->has_hash = true;
    owe_acknowledgement(subscriber);
    if (goes_whole) {
        subscriber->given = batch_last(&batch);
        return true;
    }
    subscriber->records = batch.records;
    subscriber->horizon = batch.horizon;
    subscriber->parent_hash = (const uint64_t *)subscriber->parent_hashes.data;
    for (subscriber->next = batch.first; subscriber->next <= subscriber->given;
         subscriber->next++) {
        record_read(&subscriber->records, &length);
        subscriber->parent_hash++;
    }
    return true;
}

static int start_new_chain(struct mesh_subscriber *subscriber)
{
    struct error notice;

    event_log_free(&subscriber->inbox);
    subscriber->cursor = (struct log_cursor){0};
    subscriber->stepped_at = 0;
    subscriber->has_start = false;
    subscriber->has_hash = false;
    subscriber->attachment.request.from = FLOW_FROM_LIFE;
    client_step(subscriber->attachment.client);
    attachment_resume(&subscriber->attachment, &notice);
    return client_report(&notice);
}

int subscriber_advance(struct mesh_subscriber *subscriber)
{
    struct attachment *attachment = &subscriber->attachment;

    if (subscriber->cursor.place - subscriber->stepped_at >= STEP_BYTES) {
        subscriber->stepped_at = subscriber->cursor.place;
        client_step(attachment->client);
    }
    if (open_next_batch(subscriber))
        return 0;
    if (attachment->state == ATTACHMENT_INTERRUPTED)
        return start_new_chain(subscriber);
    return attachment->state == ATTACHMENT_FAILED ? client_report(&attachment->error) : -EAGAIN;
}

static int await_batch(struct mesh_subscriber *subscriber, int timeout_ms)
{
    struct mesh_client *client = subscriber->attachment.client;
    int status = subscriber_advance(subscriber);
    uint64_t deadline = status == -EAGAIN ? client_deadline(client, timeout_ms) : 0;

    for (bool time_left = true; status == -EAGAIN && time_left;) {
        time_left = client_wait(client, deadline);
        status = subscriber_advance(subscriber);
    }
    return status;
}

/* From the open batch, whose records verify() has checked. */
ALWAYS_INLINE int give(struct mesh_subscriber *subscriber, struct mesh_output *outputs,
                       size_t count)
{
    struct mesh_link link = {subscriber->attachment.request.origin, subscriber->horizon,
                             subscriber->next, 0};
    const uint64_t *parent_hashes = subscriber->parent_hash;
    const uint8_t *record = subscriber->records.at;
    const uint8_t *end = record + subscriber->records.left;
    uint64_t missed = link.sequence - subscriber->given - 1;
    const size_t stride = outputs->size;
    size_t given = 0;

    for (; given < count && record < end; given++, link.sequence++, missed = 0) {
        struct mesh_output *output = (struct mesh_output *)((char *)outputs + given * stride);
        size_t length = XXH_readLE32(record);
        link.parent_hash = parent_hashes[given];
        output->data = record + RECORD_HEADER_SIZE;
        output->length = length;
        output->link = link;
        output->missed = missed;
        record += RECORD_HEADER_SIZE + length;
    }
    reader_set(&subscriber->records, record, (size_t)(end - record));
    subscriber->parent_hash += given;
    subscriber->next = link.sequence;
    subscriber->given = link.sequence - 1;
    return (int)given;
}

int mesh_receive_many(struct mesh_subscriber *subscriber, struct mesh_output *outputs, size_t count,
                      int timeout_ms)
{
    if (count == 0)
        return 0;
    if (outputs->size < OUTPUT_SIZE_MIN)
        return client_report(&(struct error){-EINVAL, "set the output's `size` to its sizeof"});
    if (subscriber->records.left)
        return give(subscriber, outputs, count);
    if (subscriber->merger) {
        int status = merger_choose(subscriber->merger, timeout_ms, &subscriber);
        return status < 0 ? status : give(subscriber, outputs, count);
    }
    uint64_t before = subscriber->given;
    subscriber->offer = outputs;
    subscriber->offer_count = count;
    int status = await_batch(subscriber, timeout_ms);
    subscriber->offer_count = 0;
    if (status < 0)
        return status;
    return subscriber->records.left ? give(subscriber, outputs, count)
                                    : (int)(subscriber->given - before);
}

int mesh_receive(struct mesh_subscriber *subscriber, struct mesh_output *output, int timeout_ms)
{
    int given = LIKELY(output->size >= OUTPUT_SIZE_MIN && subscriber->records.left)
                    ? give(subscriber, output, 1)
                    : mesh_receive_many(subscriber, output, 1, timeout_ms);

    return MIN(given, 0);
}
