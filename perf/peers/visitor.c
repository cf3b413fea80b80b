/*
 * The real traffic of `./run bench testpmd`: a client that publishes a packet's worth of events to
 * a counter, reads their outputs, and does so again. It sleeps while it waits, so it can share its
 * CPU with the flood.
 *
 * usage: visitor CLIENT_TOML DAEMON DURATION_MS
 */
#include <meshplane/client.h>
#include <stdio.h>
#include <stdlib.h>

#include "apps/meshgen/histogram.h"
#include "common/clock.h"
#include "common/text.h"

#define EVENTS_AT_ONCE 100
#define PATIENCE_MS 10000

static void must(int status)
{
    if (status >= 0)
        return;
    fprintf(stderr, "visitor: %s\n", status == -EAGAIN ? "no answer" : mesh_last_error());
    exit(EXIT_FAILURE);
}

static void visit(struct mesh_producer *producer, struct mesh_subscriber *subscriber)
{
    static const uint8_t event[64];
    struct mesh_output output = {.size = sizeof(output)};

    for (unsigned left = EVENTS_AT_ONCE; left-- > 0;)
        must(mesh_publish(producer, event, sizeof(event), left ? MESH_MORE : 0, PATIENCE_MS));
    for (unsigned i = 0; i < EVENTS_AT_ONCE; i++)
        must(mesh_receive(subscriber, &output, PATIENCE_MS));
}

int main(int argc, char **argv)
{
    static struct histogram times;
    struct mesh_client *client;
    struct mesh_producer *producer;
    struct mesh_subscriber *subscriber;
    uint64_t duration_ms;

    INVARIANT(argc == 4 && text_to_u64(argv[3], &duration_ms));
    must(mesh_client_open(argv[1], &client));
    must(mesh_producer_open(client, argv[2], &producer));
    must(mesh_subscriber_open(client, argv[2], MESH_FROM_NEXT, MESH_LOSSLESS, &subscriber));
    uint64_t began = clock_now();
    uint64_t now = began;
    while (now < began + duration_ms * MILLISECOND) {
        uint64_t before = now;
        visit(producer, subscriber);
        now = clock_now();
        histogram_add(&times, now - before, EVENTS_AT_ONCE);
    }
    must(mesh_flush(producer, PATIENCE_MS));
    printf("{\"events\": %" PRIu64 ", \"outputs\": %" PRIu64 ", \"events_per_s\": %.0f, "
           "\"p50_us\": %" PRIu64 ", \"p99_us\": %" PRIu64 "}\n",
           mesh_acknowledged(producer), times.count,
           (double)times.count * SECOND / (double)(now - began),
           histogram_quantile(&times, 0.5) / MICROSECOND,
           histogram_quantile(&times, 0.99) / MICROSECOND);
    mesh_subscriber_close(subscriber);
    mesh_producer_close(producer);
    mesh_client_close(client);
    return EXIT_SUCCESS;
}
