#include "perf/floor/link.h"

#include <stdio.h>

#include "common/cursor.h"
#include "common/identity.h"
#include "common/text.h"
#include "drivers/eal.h"

#define DESCRIPTORS 256

static void open_port(struct side *side, bool serves)
{
    enum cipher cipher = (enum cipher)(cipher_available() & -cipher_available());
    uint64_t deadline = clock_now() + PATIENCE;
    struct rte_eth_link link = {0};

    cipher_key_set(&side->sending, cipher, (uint8_t[CIPHER_KEY_SIZE]){serves});
    cipher_key_set(&side->receiving, cipher, (uint8_t[CIPHER_KEY_SIZE]){!serves});
    side->pool = rte_pktmbuf_pool_create("floor", 1023, 128, 0,
                                         RTE_PKTMBUF_HEADROOM + FRAMING_SIZE + PACKET_MAX, 0);
    INVARIANT(side->pool && rte_eth_dev_configure(0, 1, 1, &(struct rte_eth_conf){0}) == 0);
    INVARIANT(rte_eth_rx_queue_setup(0, 0, DESCRIPTORS, 0, NULL, side->pool) == 0);
    INVARIANT(rte_eth_tx_queue_setup(0, 0, DESCRIPTORS, 0, NULL) == 0);
    INVARIANT(rte_eth_dev_start(0) == 0);
    if (serves) {
        puts("ready");
        fflush(stdout);
    }
    while (rte_eth_link_get_nowait(0, &link) == 0 && !link.link_status)
        INVARIANT(clock_now() < deadline);
}

bool start(struct side *side, int argc, char **argv, uint64_t *const numbers[])
{
    struct error error;

    identity_setup();
    int role = eal_start(argc, argv, &error) + 1;
    int at = role + 1;
    for (; role > 0 && *numbers && at < argc && text_to_u64(argv[at], *numbers); at++)
        numbers++;
    if (role <= 0 || *numbers || at != argc) {
        fprintf(stderr, "floor: %s\n", role <= 0 ? error.text : "wrong arguments");
        exit(EXIT_FAILURE);
    }
    bool serves = strcmp(argv[role], "serve") == 0;
    open_port(side, serves);
    return serves;
}

struct rte_mbuf *seal(struct side *side, const uint8_t *plain, size_t length, uint64_t records)
{
    struct rte_mbuf *mbuf = rte_pktmbuf_alloc(side->pool);

    INVARIANT(mbuf);
    uint8_t *packet = (uint8_t *)rte_pktmbuf_append(
                          mbuf, (uint16_t)(FRAMING_SIZE + HEADER_SIZE + length + CIPHER_TAG_SIZE)) +
                      FRAMING_SIZE;
    struct writer header = writer_of(packet, HEADER_SIZE);
    write_u64(&header, ++side->counter);
    write_u64(&header, records);
    cipher_seal(&side->sending, side->counter, packet, HEADER_SIZE, plain, length,
                packet + HEADER_SIZE);
    return mbuf;
}

uint64_t unseal(struct side *side, struct rte_mbuf *mbuf, uint8_t *plain)
{
    uint8_t *packet = rte_pktmbuf_mtod_offset(mbuf, uint8_t *, FRAMING_SIZE);
    struct reader reader = reader_of(packet, mbuf->data_len - FRAMING_SIZE);
    uint64_t counter = read_u64(&reader);
    uint64_t records = read_u64(&reader);

    INVARIANT(cipher_open(&side->receiving, counter, packet, HEADER_SIZE, reader.at,
                          reader.left - CIPHER_TAG_SIZE, plain ? plain : packet + HEADER_SIZE));
    rte_pktmbuf_free(mbuf);
    return records;
}

void transmit(struct rte_mbuf **mbufs, uint16_t count)
{
    for (uint16_t sent = 0; sent < count;)
        sent += rte_eth_tx_burst(0, 0, mbufs + sent, count - sent);
}

void await_unplug(void)
{
    uint64_t deadline = clock_now() + PATIENCE;

    for (struct rte_eth_link link = {.link_status = 1}; link.link_status;)
        INVARIANT(rte_eth_link_get_nowait(0, &link) == 0 && clock_now() < deadline);
}
