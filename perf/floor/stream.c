/*
 * The floor of `./run bench migrate`: one side encrypts a buffer, and the other decrypts it
 * straight into memory that it has never touched, on transparent huge pages. Nothing is parsed,
 * indexed or acknowledged, and nothing else runs meanwhile.
 *
 * usage: floor_stream [EAL arguments with one --vdev] -- serve|generate BYTES
 */
#include <stdio.h>
#include <sys/mman.h>

#include "perf/floor/link.h"

static uint8_t *fresh_memory(size_t size)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    INVARIANT(memory != MAP_FAILED);
    madvise(memory, size, MADV_HUGEPAGE);
    return memory;
}

/* Ends at a packet without bytes, which follows the answer to the last one. */
static void serve(struct side *side, size_t size)
{
    uint64_t deadline = clock_now() + PATIENCE;
    uint8_t *memory = fresh_memory(size);
    struct rte_mbuf *mbufs[BURST_MAX];

    for (size_t received = 0;;) {
        uint16_t count = rte_eth_rx_burst(0, 0, mbufs, BURST_MAX);
        for (uint16_t i = 0; i < count; i++) {
            uint64_t length = unseal(side, mbufs[i], memory + received);
            if (length == 0)
                return;
            received += length;
            if (received == size)
                transmit((struct rte_mbuf *[]){seal(side, memory, 0, 0)}, 1);
        }
        uint64_t now = clock_now();
        deadline = count ? now + PATIENCE : deadline;
        INVARIANT(now < deadline);
    }
}

static void generate(struct side *side, size_t size)
{
    uint8_t *memory = memset(fresh_memory(size), 1, size);
    struct rte_mbuf *mbufs[BURST_MAX];
    uint64_t began = clock_now();

    for (size_t sent = 0; sent < size;) {
        uint16_t count = 0;
        while (sent < size && count < BURST_MAX / 4) {
            size_t length = MIN(size - sent, PAYLOAD_MAX);
            mbufs[count++] = seal(side, memory + sent, length, length);
            sent += length;
        }
        transmit(mbufs, count);
    }
    uint64_t deadline = clock_now() + PATIENCE;
    while (rte_eth_rx_burst(0, 0, mbufs, 1) == 0)
        INVARIANT(clock_now() < deadline);
    printf("{\"transfer_us\": %" PRIu64 "}\n", (clock_now() - began) / MICROSECOND);
    transmit((struct rte_mbuf *[]){seal(side, memory, 0, 0)}, 1);
    await_unplug();
}

int main(int argc, char **argv)
{
    static struct side side;
    uint64_t size;

    (start(&side, argc, argv, (uint64_t *[]){&size, NULL}) ? serve : generate)(&side, size);
    return EXIT_SUCCESS;
}
