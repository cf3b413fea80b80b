/*
 * The other side of `./run bench nats`: 64-byte messages from a publisher, through a nats-server,
 * to a subscriber that checks their order. With "jetstream" they pass through a stream in memory,
 * and each publish is acknowledged. Publishing is asynchronous in both, as for NATS's best rate.
 *
 * usage: nats_load URL core|jetstream WARMUP_MS DURATION_MS
 */
#include <nats/nats.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/text.h"

#define SUBJECT "events"
#define EVENT_SIZE 64
#define IN_FLIGHT 65536 /* or the server would drop the subscriber as too slow */
#define UNACKNOWLEDGED_MAX 4096
#define PATIENCE (10 * SECOND)

#define MUST(call) must(call, #call)

static atomic_uint_least64_t received;

static void must(natsStatus status, const char *call)
{
    if (status == NATS_OK)
        return;
    fprintf(stderr, "nats_load: %s: %s\n", call, natsStatus_GetText(status));
    exit(EXIT_FAILURE);
}

static void on_message(natsConnection *connection, natsSubscription *subscription, natsMsg *message,
                       void *argument)
{
    uint64_t expected = atomic_load_explicit(&received, memory_order_relaxed);

    INVARIANT(natsMsg_GetDataLength(message) == EVENT_SIZE &&
              memcmp(natsMsg_GetData(message), &expected, sizeof(expected)) == 0);
    atomic_store_explicit(&received, expected + 1, memory_order_relaxed);
    natsMsg_Destroy(message);
}

static void on_refused(jsCtx *stream, jsPubAckErr *error, void *argument)
{
    must(error->Err, error->ErrText);
}

static jsCtx *open_jetstream(natsConnection *connection)
{
    jsOptions options;
    jsCtx *context;

    jsOptions_Init(&options);
    options.PublishAsync.MaxPending = UNACKNOWLEDGED_MAX;
    options.PublishAsync.StallWait = PATIENCE / MILLISECOND;
    options.PublishAsync.ErrHandler = on_refused;
    MUST(natsConnection_JetStream(&context, connection, &options));
    return context;
}

static void subscribe(natsConnection *connection, bool through_stream)
{
    natsSubscription *subscription;
    jsStreamConfig stream;
    jsSubOptions consumer;

    jsStreamConfig_Init(&stream);
    stream.Name = SUBJECT;
    stream.Storage = js_MemoryStorage;
    jsSubOptions_Init(&consumer);
    consumer.Config.AckPolicy = js_AckNone;
    if (through_stream) {
        jsCtx *context = open_jetstream(connection);
        MUST(js_AddStream(NULL, context, &stream, NULL, NULL));
        MUST(
            js_Subscribe(&subscription, context, SUBJECT, on_message, NULL, NULL, &consumer, NULL));
    } else {
        MUST(natsConnection_Subscribe(&subscription, connection, SUBJECT, on_message, NULL));
    }
    MUST(natsSubscription_SetPendingLimits(subscription, -1, -1));
    MUST(natsConnection_Flush(connection));
}

/* It naps, since the server needs the CPU. */
static void await_received(uint64_t count)
{
    for (uint64_t deadline = clock_now() + PATIENCE; received < count; usleep(200))
        INVARIANT(clock_now() < deadline);
}

static void publish(natsConnection *connection, jsCtx *stream, uint64_t warmup, uint64_t duration)
{
    uint8_t event[EVENT_SIZE] = {0};
    uint64_t warm_at = clock_now() + warmup;
    uint64_t sent = 0;
    uint64_t warm = 0;

    for (uint64_t now = 0; now < warm_at + duration; now = clock_now()) {
        warm = now < warm_at ? received : warm;
        await_received(sent - MIN(sent, IN_FLIGHT));
        for (uint64_t end = sent + 256; sent < end; sent++) {
            memcpy(event, &sent, sizeof(sent));
            MUST(stream ? js_PublishAsync(stream, SUBJECT, event, EVENT_SIZE, NULL)
                        : natsConnection_Publish(connection, SUBJECT, event, EVENT_SIZE));
        }
    }
    MUST(stream ? js_PublishAsyncComplete(stream, NULL) : natsConnection_Flush(connection));
    await_received(sent);
    printf("{\"events\": %" PRIu64 ", \"outputs\": %" PRIu64 ", \"events_per_s\": %.0f}\n", sent,
           (uint64_t)received, (double)(sent - warm) * SECOND / (double)(clock_now() - warm_at));
}

int main(int argc, char **argv)
{
    natsConnection *publisher;
    natsConnection *subscriber;
    uint64_t warmup_ms;
    uint64_t duration_ms;

    INVARIANT(argc == 5 && text_to_u64(argv[3], &warmup_ms) && text_to_u64(argv[4], &duration_ms));
    bool through_stream = strcmp(argv[2], "jetstream") == 0;
    MUST(natsConnection_ConnectTo(&publisher, argv[1]));
    MUST(natsConnection_ConnectTo(&subscriber, argv[1]));
    subscribe(subscriber, through_stream);
    publish(publisher, through_stream ? open_jetstream(publisher) : NULL, warmup_ms * MILLISECOND,
            duration_ms * MILLISECOND);
    return EXIT_SUCCESS;
}
