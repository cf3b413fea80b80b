/*
 * The client of `./run bench failover`. It publishes numbered 64-byte events to a daemon, and reads
 * its outputs as a lossless subscriber.
 *
 * usage: witness CLIENT_CONFIG DAEMON rate
 *            As fast as a `counter` takes them.
 *        witness CLIENT_CONFIG DAEMON EVENTS_PER_SECOND PID
 *            At a steady rate to a `tally`, whose outputs say how often each event took effect.
 *            Midway it sends SIGKILL to the process.
 */
#include <meshplane/client.h>
#include <signal.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/heap.h"
#include "common/text.h"

#define EVENT_SIZE 64
#define WARM_UP (300 * MILLISECOND)
#define RATE_TIME SECOND
#define BEFORE_KILL (500 * MILLISECOND)
#define AFTER_KILL (700 * MILLISECOND)
#define PATIENCE (10 * SECOND)
#define BURST 1024

struct witness {
    struct mesh_client *client;
    struct mesh_producer *producer;
    struct mesh_subscriber *subscriber;
    uint64_t sent;
    uint64_t outputs;
    uint64_t doubled;
    uint64_t distinct;
    uint8_t *seen; /* by event, or NULL if only the outputs are counted */
};

static void require(bool holds, const char *problem)
{
    if (holds)
        return;
    fprintf(stderr, "witness: %s. %s\n", problem, mesh_last_error());
    exit(EXIT_FAILURE);
}

static void publish_until(struct witness *witness, uint64_t due)
{
    uint64_t event[EVENT_SIZE / sizeof(uint64_t)] = {0};

    for (; witness->sent < due; witness->sent++) {
        event[0] = witness->sent;
        int status = mesh_publish(witness->producer, event, sizeof(event), MESH_MORE, 0);
        if (status == -EAGAIN)
            return;
        require(status == 0, "could not publish");
    }
}

static void note_effect(struct witness *witness, const struct mesh_output *output)
{
    const char *text = output->data;
    uint64_t number;

    require(output->length > EVENT_SIZE, "an output is not that of a tally");
    memcpy(&number, text + output->length - EVENT_SIZE, sizeof(number));
    require(number < witness->sent, "an output is of no event");
    witness->doubled += witness->seen[number] || memcmp(text, "1 ", 2) != 0;
    witness->distinct += !witness->seen[number];
    witness->seen[number] = true;
}

static void read_outputs(struct witness *witness)
{
    struct mesh_output output = {.size = sizeof(output)};
    uint64_t before = witness->outputs;
    int status = 0;

    while (witness->outputs < before + 2 * BURST &&
           (status = mesh_receive(witness->subscriber, &output, 0)) == 0) {
        require(!output.missed, "outputs were missed");
        witness->outputs++;
        if (witness->seen)
            note_effect(witness, &output);
    }
    require(status == 0 || status == -EAGAIN, "could not receive");
    if (witness->outputs == before)
        mesh_client_poll(witness->client, 1);
}

static void drain(struct witness *witness)
{
    uint64_t deadline = clock_now() + PATIENCE;

    while ((mesh_acknowledged(witness->producer) < witness->sent ||
            witness->outputs < witness->sent) &&
           clock_now() < deadline)
        read_outputs(witness);
    require(mesh_flush(witness->producer, 0) == 0, "not every event was acknowledged");
}

static void measure_rate(struct witness *witness)
{
    uint64_t warm_at = clock_now() + WARM_UP;
    uint64_t warm_events = 0;

    for (uint64_t now; (now = clock_now()) < warm_at + RATE_TIME;) {
        if (now < warm_at)
            warm_events = mesh_acknowledged(witness->producer);
        publish_until(witness, witness->sent + BURST);
        read_outputs(witness);
    }
    uint64_t events = mesh_acknowledged(witness->producer) - warm_events;
    drain(witness);
    require(witness->outputs == witness->sent, "events and outputs differ in number");
    printf("{\"events_per_s\": %" PRIu64 "}\n", events * SECOND / RATE_TIME);
}

/* What the dying process had sent may still arrive, so the gap ends with the longest silence. */
static void measure_gap(struct witness *witness, uint64_t rate, pid_t victim)
{
    uint64_t began = clock_now();
    uint64_t killed_at = 0, heard_at = 0, resumed_at = 0, silence = 0, acknowledged = 0;
    uint64_t most = rate * (BEFORE_KILL + AFTER_KILL) / SECOND;

    witness->seen = heap_zeroed(most);
    while (acknowledged < most) {
        publish_until(witness, MIN((clock_now() - began) * rate / SECOND, most));
        read_outputs(witness);
        uint64_t now = clock_now();
        require(now < began + PATIENCE, "the daemon did not come back");
        if (!killed_at && now >= began + BEFORE_KILL) {
            killed_at = heard_at = now;
            require(kill(victim, SIGKILL) == 0, "could not kill the node");
        }
        if (mesh_acknowledged(witness->producer) == acknowledged)
            continue;
        acknowledged = mesh_acknowledged(witness->producer);
        if (killed_at && now - heard_at >= silence) {
            silence = now - heard_at;
            resumed_at = now;
        }
        heard_at = now;
    }
    drain(witness);
    printf("{\"gap_ms\": %.1f, \"events\": %" PRIu64 ", \"lost\": %" PRIu64
           ", \"doubled\": %" PRIu64 "}\n",
           (double)(resumed_at - killed_at) / MILLISECOND, witness->sent,
           witness->sent - witness->distinct, witness->doubled);
    free(witness->seen);
}

int main(int argc, char **argv)
{
    struct witness witness = {0};
    uint64_t rate = 0, victim = 0;

    require((argc == 4 && strcmp(argv[3], "rate") == 0) ||
                (argc == 5 && text_to_u64(argv[3], &rate) && rate > 0 &&
                 text_to_u64(argv[4], &victim) && victim > 1 && victim <= INT32_MAX),
            "wrong arguments");
    require(mesh_client_open(argv[1], &witness.client) == 0 &&
                mesh_subscriber_open(witness.client, argv[2], 1, MESH_LOSSLESS,
                                     &witness.subscriber) == 0 &&
                mesh_producer_open(witness.client, argv[2], &witness.producer) == 0,
            "could not connect");
    if (victim)
        measure_gap(&witness, rate, (pid_t)victim);
    else
        measure_rate(&witness);
    mesh_producer_close(witness.producer);
    mesh_subscriber_close(witness.subscriber);
    mesh_client_close(witness.client);
    return EXIT_SUCCESS;
}
