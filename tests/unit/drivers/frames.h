/*
 * Frames for the wire of the rig's first port. They are built and read through DPDK's own structs
 * and checksums, and so share no mistake with the code under test.
 */
#pragma once

#include <rte_arp.h>
#include <rte_ethdev.h>
#include <rte_icmp.h>
#include <rte_ip.h>
#include <rte_udp.h>

#include "tests/unit/drivers/rig.h"

struct frame {
    struct rte_ether_hdr ethernet;
    union {
        struct rte_arp_hdr arp;
        struct {
            struct rte_ipv4_hdr ip;
            union {
                struct rte_udp_hdr udp;
                struct rte_icmp_hdr icmp;
            };
            uint8_t payload[MTU_MAX];
        } __attribute__((packed, aligned(2)));
    };
    uint16_t length;
    uint64_t flags; /* the mbuf's */
};

#define PAYLOAD_OFFSET offsetof(struct frame, payload)

uint64_t mac_of(const struct rte_ether_addr *address);
void mac_set(struct rte_ether_addr *address, uint64_t mac);
uint64_t our_mac(void);

/* From the peer. The payload's bytes count up from 0. */
struct frame udp_frame(unsigned worker, size_t length);
struct frame ping_frame(size_t length);
struct frame arp_frame(uint16_t operation, uint32_t ip, uint64_t mac, uint32_t target);
/* Mends the IPv4 checksum after a change. */
void seal(struct frame *frame);

struct rte_mbuf *to_mbuf(const void *bytes, size_t length);
void inject(unsigned queue, const struct frame *frame);
/* The next frame that the net sent on a queue. There must be one. */
struct frame take(unsigned queue);
/* Has the net learn a neighbour. */
void meet(uint32_t ip, uint64_t mac);
