/*
 * The producer of `./run bench migrate`. It fills a `ballast` daemon, and then updates random keys
 * at a steady rate. A wait runs from when an event was due until it is acknowledged, so an event
 * that could not even be sent counts too.
 *
 * For each line of standard input it prints the longest wait since the line before. At the end of
 * the input it reads every key back, and compares it with its own count.
 *
 * usage: updater CLIENT_CONFIG DAEMON KEYS EVENTS_PER_SECOND
 */
#include <meshplane/client.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/heap.h"
#include "common/text.h"
#include "perf/migrate/ballast.h"

#define TICK (500 * MICROSECOND)
#define LIFETIME (60 * SECOND)
#define PATIENCE_MS 10000
#define READ_BATCH 16384

struct updater {
    struct mesh_client *client;
    struct mesh_producer *producer;
    uint64_t keys;
    uint64_t rate;
    uint32_t *counts;
};

static void require(bool holds, const char *problem)
{
    if (holds)
        return;
    fprintf(stderr, "updater: %s. %s\n", problem, mesh_last_error());
    exit(EXIT_FAILURE);
}

static bool publish(struct updater *updater, struct ballast_event event, bool more, int timeout_ms)
{
    int result =
        mesh_publish(updater->producer, &event, sizeof(event), more ? MESH_MORE : 0, timeout_ms);

    require(result == 0 || (result == -EAGAIN && timeout_ms == 0), "could not publish");
    updater->counts[event.key] += result == 0 && event.operation == BALLAST_UPDATE;
    return result == 0;
}

static void publish_range(struct updater *updater, enum ballast_operation operation, uint64_t first,
                          uint64_t end)
{
    for (uint64_t key = first; key < end; key++)
        publish(updater, (struct ballast_event){operation, key}, key + 1 < end, PATIENCE_MS);
    require(mesh_flush(updater->producer, PATIENCE_MS) == 0, "could not flush");
}

static void report(uint64_t events, uint64_t longest_wait)
{
    printf("{\"events\": %" PRIu64 ", \"longest_stall_us\": %" PRIu64 "}\n", events,
           longest_wait / MICROSECOND);
    fflush(stdout);
}

static void update(struct updater *updater)
{
    unsigned short seed[3] = {1, 2, 3};
    uint64_t began = clock_now();
    uint64_t acknowledged = 0;
    uint64_t longest_wait = 0;
    uint64_t sent = 0;

    report(0, 0);
    for (;;) {
        uint64_t due = (clock_now() - began) * updater->rate / SECOND;
        for (; sent < due; sent++) {
            struct ballast_event event = {BALLAST_UPDATE, (uint64_t)nrand48(seed) % updater->keys};
            if (!publish(updater, event, sent + 1 < due, 0))
                break;
        }
        mesh_client_poll(updater->client, 0);

        uint64_t elapsed = clock_now() - began;
        uint64_t oldest_due_at = acknowledged * SECOND / updater->rate;
        require(elapsed < LIFETIME, "nobody ended the run");
        longest_wait = MAX(longest_wait, elapsed - oldest_due_at);
        acknowledged = mesh_acknowledged(updater->producer) - updater->keys;

        struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
        if (ppoll(&input, 1, &(struct timespec){.tv_nsec = TICK}, NULL) <= 0)
            continue;
        if (read(STDIN_FILENO, &(char){0}, 1) <= 0)
            return;
        report(acknowledged, longest_wait);
        longest_wait = 0;
    }
}

static void verify(struct updater *updater, const char *daemon)
{
    struct mesh_output output = {.size = sizeof(output)};
    struct mesh_subscriber *subscriber;

    require(mesh_flush(updater->producer, PATIENCE_MS) == 0, "could not flush");
    /* Each event has given one output. */
    require(mesh_subscriber_open(updater->client, daemon, mesh_acknowledged(updater->producer) + 1,
                                 MESH_LOSSLESS, &subscriber) == 0,
            "could not subscribe");
    for (uint64_t key = 0; key < updater->keys; key++) {
        uint64_t count;
        if (key % READ_BATCH == 0)
            publish_range(updater, BALLAST_READ, key, MIN(key + READ_BATCH, updater->keys));
        require(mesh_receive(subscriber, &output, PATIENCE_MS) == 0, "could not receive");
        memcpy(&count, output.data, sizeof(count));
        require(count == updater->counts[key], "an update was lost or doubled");
    }
    mesh_subscriber_close(subscriber);
}

int main(int argc, char **argv)
{
    struct updater updater = {0};

    require(argc == 5 && text_to_u64(argv[3], &updater.keys) && updater.keys > 0 &&
                text_to_u64(argv[4], &updater.rate) && updater.rate > 0,
            "wrong arguments");
    require(mesh_client_open(argv[1], &updater.client) == 0 &&
                mesh_producer_open(updater.client, argv[2], &updater.producer) == 0,
            "could not connect");
    updater.counts = heap_zeroed(updater.keys * sizeof(uint32_t));
    publish_range(&updater, BALLAST_UPDATE, 0, updater.keys);
    update(&updater);
    verify(&updater, argv[2]);
    free(updater.counts);
    mesh_producer_close(updater.producer);
    mesh_client_close(updater.client);
    return EXIT_SUCCESS;
}
