/* What the floors share: one DPDK port, and encrypted packets over it with no protocol at all. */
#pragma once

#include <rte_ethdev.h>

#include "common/bounds.h"
#include "common/cipher.h"
#include "common/clock.h"

#define FRAMING_SIZE 42 /* of Ethernet's, IP's and UDP's headers, which go along unread */
#define HEADER_SIZE 16  /* a counter and a number of records */
#define PAYLOAD_MAX (PACKET_MAX - HEADER_SIZE - CIPHER_TAG_SIZE)
#define PATIENCE (10 * SECOND)

struct side {
    struct cipher_key sending;
    struct cipher_key receiving;
    struct rte_mempool *pool;
    uint64_t counter;
};

/*
 * Reads the EAL's arguments, then "serve" or "generate", and then the numbers, whose list ends with
 * NULL. Says whether this side serves, once the link is up. That side first prints "ready".
 */
bool start(struct side *side, int argc, char **argv, uint64_t *const numbers[]);
/* The server leaves first, so that it never reads a ring that is being unmapped. */
void await_unplug(void);

struct rte_mbuf *seal(struct side *side, const uint8_t *plain, size_t length, uint64_t records);
/* Decrypts to `plain`, or in place if that is NULL. Frees the mbuf and gives its `records`. */
uint64_t unseal(struct side *side, struct rte_mbuf *mbuf, uint8_t *plain);
void transmit(struct rte_mbuf **mbufs, uint16_t count);
