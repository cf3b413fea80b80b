/*
 * The floor of `./run bench events`: the least that any program must do for the same work on the
 * same port. The server decrypts a packet of 64-byte events, chains one "count=N" for each, and
 * encrypts those. It has no framing, no acknowledgements, no deduplication and no ring of outputs.
 * The generator only encrypts, decrypts and counts, so that it is never the limit.
 *
 * usage: floor_events [EAL arguments with one --vdev] -- serve|generate WARMUP_MS DURATION_MS
 */
#include <stdio.h>

#include "common/chain.h"
#include "common/clock.h"
#include "common/identity.h"
#include "common/text.h"
#include "drivers/eal.h"
#include "perf/floor/link.h"

#define EVENT_SIZE 64
#define EVENTS_PER_PACKET (PAYLOAD_MAX / EVENT_SIZE)
#define PACKETS_IN_FLIGHT 64

struct counter {
    struct chain chain;
    char tens[32]; /* the text without its last digit */
    size_t length;
    char last_digit;
};

static void carry(struct counter *counter)
{
    char *digit = counter->tens + counter->length - 1;

    for (; *digit == '9'; digit--)
        *digit = '0';
    if (*digit == '=') {
        counter->tens[counter->length++] = '0';
        digit++;
    }
    ++*digit;
    counter->last_digit = '0';
}

/* All the texts are made before any is hashed, so that no load waits on a store just before it. */
static size_t make_outputs(struct counter *counter, uint64_t count, uint8_t *outputs)
{
    uint8_t *at = outputs;

    for (uint64_t i = 0; i < count; i++) {
        if (++counter->last_digit > '9')
            carry(counter);
        size_t length = counter->length + 1;
        *at = (uint8_t)length;
        memcpy(at + 1, counter->tens, sizeof(counter->tens));
        at[length] = (uint8_t)counter->last_digit;
        at += 1 + length;
    }
    for (const uint8_t *output = outputs; output < at; output += 1 + *output)
        chain_extend(&counter->chain, 0, output + 1, *output);
    memcpy(at, &counter->chain.hash, sizeof(counter->chain.hash));
    return (size_t)(at - outputs) + sizeof(counter->chain.hash);
}

/* Ends at a packet without events. */
static void serve(struct side *side)
{
    struct counter counter = {chain_genesis(1, 0), "count=", 6, '0'};
    uint64_t deadline = clock_now() + PATIENCE;
    struct rte_mbuf *mbufs[BURST_MAX];
    uint8_t outputs[PACKET_MAX];

    for (;;) {
        uint16_t count = rte_eth_rx_burst(0, 0, mbufs, BURST_MAX);
        for (uint16_t i = 0; i < count; i++) {
            uint64_t events = unseal(side, mbufs[i], NULL);
            if (events == 0)
                return;
            mbufs[i] = seal(side, outputs, make_outputs(&counter, events, outputs), events);
        }
        transmit(mbufs, count);
        uint64_t now = clock_now();
        deadline = count ? now + PATIENCE : deadline;
        INVARIANT(now < deadline);
    }
}

static void generate(struct side *side, uint64_t warmup, uint64_t duration)
{
    static const uint8_t events[EVENTS_PER_PACKET * EVENT_SIZE];
    struct rte_mbuf *mbufs[BURST_MAX];
    uint64_t warm_at = clock_now() + warmup;
    uint64_t sent = 0;
    uint64_t warm = 0;
    uint64_t outputs = 0;
    uint64_t now = 0;

    while (now < warm_at + duration || outputs < sent) {
        uint16_t count = 0;
        for (; now < warm_at + duration && count < BURST_MAX / 4 &&
               sent - outputs < PACKETS_IN_FLIGHT * EVENTS_PER_PACKET;
             sent += EVENTS_PER_PACKET)
            mbufs[count++] = seal(side, events, sizeof(events), EVENTS_PER_PACKET);
        transmit(mbufs, count);
        count = rte_eth_rx_burst(0, 0, mbufs, BURST_MAX);
        for (uint16_t i = 0; i < count; i++)
            outputs += unseal(side, mbufs[i], NULL);
        warm = now < warm_at ? sent : warm;
        now = clock_now();
        INVARIANT(now < warm_at + duration + PATIENCE);
    }
    printf("{\"events\": %" PRIu64 ", \"outputs\": %" PRIu64 ", \"events_per_s\": %.0f}\n", sent,
           outputs, (double)(sent - warm) * SECOND / (double)(now - warm_at));
    transmit((struct rte_mbuf *[]){seal(side, events, 0, 0)}, 1);
    await_unplug();
}

int main(int argc, char **argv)
{
    static struct side side;
    struct error error;
    uint64_t warmup_ms;
    uint64_t duration_ms;

    identity_setup();
    int taken = eal_start(argc, argv, &error);
    if (taken < 0 || argc - taken != 4 || !text_to_u64(argv[taken + 2], &warmup_ms) ||
        !text_to_u64(argv[taken + 3], &duration_ms)) {
        fprintf(stderr, "floor_events: %s\n", taken < 0 ? error.text : "wrong arguments");
        return EXIT_FAILURE;
    }
    bool serves = strcmp(argv[taken + 1], "serve") == 0;
    open_port(&side, serves);
    if (serves)
        serve(&side);
    else
        generate(&side, warmup_ms * MILLISECOND, duration_ms * MILLISECOND);
    return EXIT_SUCCESS;
}
