/* Reads and writes Ethernet, VLAN, IPv4 and UDP headers. Workers. */
#pragma once

#include "common/cursor.h"
#include "drivers/port.h"

#define MAC_SIZE 6
#define ETHERNET_HEADER_SIZE 14
#define VLAN_TAG_SIZE 4
#define VLAN_ID_MASK 0xfff
#define IP_HEADER_SIZE 20
#define UDP_HEADER_SIZE 8

/* An Ethernet address is held as a 48-bit number, whose top byte comes first on the wire. */
#define MAC_BROADCAST UINT64_C(0xffffffffffff)

#define NO_WORKER WORKERS_MAX

/* Who sent a frame. */
struct sender {
    uint64_t mac;
    uint32_t ip;
};

static inline uint64_t read_mac(struct reader *reader)
{
    uint64_t high = read_be16(reader);

    return high << 32 | read_be32(reader);
}

static inline void write_mac(struct writer *writer, uint64_t mac)
{
    write_be16(writer, (uint16_t)(mac >> 32));
    write_be32(writer, (uint32_t)mac);
}

static inline bool mac_is_unicast(uint64_t mac)
{
    return mac != 0 && (mac >> 40 & 1) == 0;
}

static inline bool ip_is_unicast(uint32_t ip)
{
    return ip >> 24 != 0 && ip >> 24 < 224;
}

/*
 * If the frame is UDP for this node, cuts it down to the payload, notes its path, and gives the
 * worker that it is for. Otherwise answers it or counts why not, and gives NO_WORKER. The mbuf
 * stays the caller's.
 */
unsigned frame_receive(struct net_queue *queue, struct lane *lane, struct rte_mbuf *packet);

/* These put headers before an mbuf's data, and leave out the Ethernet destination. */
void frame_wrap_ethernet(const struct port *port, struct rte_mbuf *packet, uint16_t type);
void frame_wrap_ip(const struct port *port, struct rte_mbuf *packet, uint8_t protocol, uint32_t to);
void frame_wrap_udp(const struct port *port, unsigned worker, struct rte_mbuf *packet,
                    struct address to);

static inline void frame_set_destination(struct rte_mbuf *packet, uint64_t mac)
{
    struct writer writer = writer_of(rte_pktmbuf_mtod(packet, void *), MAC_SIZE);

    write_mac(&writer, mac);
}
