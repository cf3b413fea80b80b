/*
 * The floor of `./run bench latency`: the port's bare round trip. One 64-byte datagram goes to and
 * fro, and nobody reads, encrypts or checks it.
 *
 * usage: floor_echo [EAL arguments with one --vdev] -- serve|generate WARMUP_MS DURATION_MS
 */
#include <stdio.h>

#include "apps/meshgen/histogram.h"
#include "perf/floor/link.h"

#define ECHO_SIZE (FRAMING_SIZE + 64)

static struct rte_mbuf *await_frame(void)
{
    struct rte_mbuf *mbufs[BURST_MAX];
    uint64_t deadline = 0;

    for (uint64_t polls = 1; rte_eth_rx_burst(0, 0, mbufs, BURST_MAX) == 0; polls++) {
        if (polls % (1 << 20))
            continue;
        deadline = deadline ?: clock_now() + PATIENCE;
        INVARIANT(clock_now() < deadline);
    }
    return mbufs[0];
}

/* Ends at a shorter frame. */
static void serve(void)
{
    for (struct rte_mbuf *frame; (frame = await_frame())->data_len == ECHO_SIZE;)
        transmit(&frame, 1);
}

static void generate(struct side *side, uint64_t warmup, uint64_t duration)
{
    static struct histogram times;
    struct rte_mbuf *frame = rte_pktmbuf_alloc(side->pool);
    uint64_t now = clock_now();
    uint64_t warm_at = now + warmup;

    INVARIANT(frame && rte_pktmbuf_append(frame, ECHO_SIZE));
    while (now < warm_at + duration) {
        uint64_t sent_at = now;
        transmit(&frame, 1);
        frame = await_frame();
        now = clock_now();
        histogram_add(&times, now - sent_at, sent_at >= warm_at);
    }
    printf("{\"latency_us\": {\"p50\": %.3f, \"p99\": %.3f, \"p999\": %.3f}}\n",
           (double)histogram_quantile(&times, 0.5) / MICROSECOND,
           (double)histogram_quantile(&times, 0.99) / MICROSECOND,
           (double)histogram_quantile(&times, 0.999) / MICROSECOND);
    rte_pktmbuf_trim(frame, 1);
    transmit(&frame, 1);
    await_unplug();
}

int main(int argc, char **argv)
{
    static struct side side;
    uint64_t warmup_ms;
    uint64_t duration_ms;

    if (start(&side, argc, argv, (uint64_t *[]){&warmup_ms, &duration_ms, NULL}))
        serve();
    else
        generate(&side, warmup_ms * MILLISECOND, duration_ms * MILLISECOND);
    return EXIT_SUCCESS;
}
