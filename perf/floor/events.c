/*
 * The floor of `./run bench events`, `packets` and `bulk`: the least that any program must do for
 * the same work on the same port. The server decrypts a burst of packets, chains one "count=N" for
 * each event, and encrypts those into as few packets as hold them. It has no framing, no
 * acknowledgements, no deduplication and no ring of outputs. The generator only encrypts, decrypts
 * and counts.
 *
 * usage: floor_events [EAL arguments with one --vdev] -- serve|generate WARMUP_MS DURATION_MS
 *                     EVENT_BYTES EVENTS_PER_PACKET
 */
#include <stdio.h>

#include "common/chain.h"
#include "common/clock.h"
#include "perf/floor/link.h"

#define PACKETS_IN_FLIGHT 128
#define OUTPUT_MAX 32

struct plan {
    uint64_t warmup_ms;
    uint64_t duration_ms;
    uint64_t size;
    uint64_t per_packet;
};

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
        uint16_t answers = 0;
        uint64_t waiting = 0;
        for (uint16_t i = 0; i < count; i++) {
            uint64_t events = unseal(side, mbufs[i], NULL);
            if (events == 0)
                return;
            waiting += events;
            if (i + 1 < count &&
                (waiting + events) * (counter.length + 6) < PAYLOAD_MAX - OUTPUT_MAX)
                continue;
            mbufs[answers++] =
                seal(side, outputs, make_outputs(&counter, waiting, outputs), waiting);
            waiting = 0;
        }
        transmit(mbufs, answers);
        uint64_t now = clock_now();
        deadline = count ? now + PATIENCE : deadline;
        INVARIANT(now < deadline);
    }
}

static void generate(struct side *side, const struct plan *plan)
{
    static const uint8_t events[PAYLOAD_MAX];
    struct rte_mbuf *mbufs[BURST_MAX];
    uint64_t warm_at = clock_now() + plan->warmup_ms * MILLISECOND;
    uint64_t end = warm_at + plan->duration_ms * MILLISECOND;
    size_t length = plan->size * plan->per_packet;
    uint16_t burst = length > KIB ? BURST_MAX / 4 : BURST_MAX;
    uint64_t sent = 0;
    uint64_t warm = 0;
    uint64_t outputs = 0;
    uint64_t now = 0;

    INVARIANT(length <= sizeof(events));
    while (now < end || outputs < sent) {
        uint16_t count = 0;
        for (; now < end && count < burst && sent - outputs < PACKETS_IN_FLIGHT * plan->per_packet;
             sent += plan->per_packet)
            mbufs[count++] = seal(side, events, length, plan->per_packet);
        transmit(mbufs, count);
        count = rte_eth_rx_burst(0, 0, mbufs, BURST_MAX);
        for (uint16_t i = 0; i < count; i++)
            outputs += unseal(side, mbufs[i], NULL);
        warm = now < warm_at ? sent : warm;
        now = clock_now();
        INVARIANT(now < end + PATIENCE);
    }
    printf("{\"events\": %" PRIu64 ", \"outputs\": %" PRIu64 ", \"events_per_s\": %.0f}\n", sent,
           outputs, (double)(sent - warm) * SECOND / (double)(now - warm_at));
    transmit((struct rte_mbuf *[]){seal(side, events, 0, 0)}, 1);
    await_unplug();
}

int main(int argc, char **argv)
{
    static struct side side;
    struct plan plan;
    bool serves = start(
        &side, argc, argv,
        (uint64_t *[]){&plan.warmup_ms, &plan.duration_ms, &plan.size, &plan.per_packet, NULL});

    if (serves)
        serve(&side);
    else
        generate(&side, &plan);
    return EXIT_SUCCESS;
}
