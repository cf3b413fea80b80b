#include "drivers/frame.h"

#include <netinet/in.h>
#include <rte_ether.h>
#include <rte_ip.h>

#include "drivers/ethdev.h"
#include "drivers/icmp.h"
#include "drivers/ingest_ports.h"

#define IP_VERSION_AND_LENGTH 0x45
#define IP_DONT_FRAGMENT 0x4000
#define IP_FRAGMENT_BITS 0x3fff /* "more fragments" and the offset */
#define IP_TIME_TO_LIVE 64

/* So that it takes no registers from the path of a worker's untagged packet. */
#define OUT_OF_LINE __attribute__((noinline)) static
#define REFUSE(queue, reason) ((queue)->counters->reason++, NO_WORKER)

static uint16_t fold(uint64_t sum)
{
    sum = (sum & UINT32_MAX) + (sum >> 32);
    sum = (sum & UINT16_MAX) + (sum >> 16);
    sum = (sum & UINT16_MAX) + (sum >> 16);
    return (uint16_t)(sum + (sum >> 16));
}

static uint16_t sum_of_header(const uint8_t *header, size_t size)
{
    uint32_t words[IP_HEADER_SIZE / 4];

    if (UNLIKELY(size != IP_HEADER_SIZE))
        return rte_raw_cksum(header, size);
    memcpy(words, header, sizeof(words));
    return fold((uint64_t)words[0] + words[1] + words[2] + words[3] + words[4]);
}

/* A plain datagram has no AEAD tag, so its checksum is all that guards it. Its length is sound. */
OUT_OF_LINE bool is_intact(const struct port *port, const struct rte_mbuf *packet,
                           const uint8_t *udp, uint32_t source)
{
    struct reader header = reader_of(udp, UDP_HEADER_SIZE);
    read_be32(&header); /* the ports */
    size_t size = read_be16(&header);
    uint16_t checksum = read_be16(&header);
    uint16_t pseudo = fold((uint64_t)source + port->config.address.ip + IPPROTO_UDP + size);
    uint64_t verdict = packet->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK;

    /* A kernel on this machine sends only the pseudo-header's sum, for a NIC that never comes. */
    if (checksum == 0 || checksum == pseudo)
        return true;
    if (verdict != RTE_MBUF_F_RX_L4_CKSUM_UNKNOWN && port->ethdev->plan.rx_offloads)
        return verdict != RTE_MBUF_F_RX_L4_CKSUM_BAD;
    return fold((uint64_t)pseudo + rte_be_to_cpu_16(rte_raw_cksum(udp, size))) == UINT16_MAX;
}

static unsigned receive_udp(struct net_queue *queue, const struct port *port,
                            struct rte_mbuf *packet, struct reader *reader, uint32_t source)
{
    struct address from = {.ip = source, .port = read_be16(reader)};
    struct address to = {.ip = port->config.address.ip, .port = read_be16(reader)};
    unsigned worker = (unsigned)to.port - port->config.address.port;
    uint16_t index = port->index;
    size_t length = (size_t)read_be16(reader) - UDP_HEADER_SIZE;
    uint16_t checksum = read_be16(reader);

    if (UNLIKELY(reader->failed || length > reader->left))
        return REFUSE(queue, drop_udp_length);
    /* Only a NIC checks a worker's packet. Software would spend a pass on what its tag covers. */
    if (UNLIKELY((packet->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) == RTE_MBUF_F_RX_L4_CKSUM_BAD) &&
        checksum != 0 && port->ethdev->plan.rx_offloads)
        return REFUSE(queue, drop_udp_checksum);
    if (UNLIKELY(worker >= queue->net->workers)) {
        unsigned ingest = ingest_port_find(queue->net, to);
        if (ingest == INGESTS_MAX)
            return REFUSE(queue, drop_udp_port);
        if (!is_intact(port, packet, reader->at - UDP_HEADER_SIZE, source))
            return REFUSE(queue, drop_udp_checksum);
        index = (uint16_t)(PORT_INGEST + ingest);
        worker = queue->worker;
    } else if (UNLIKELY(from.port == 0)) {
        return REFUSE(queue, drop_bad_source);
    }
    if (UNLIKELY(length > PACKET_MAX))
        return REFUSE(queue, drop_oversized_packet);

    packet->data_off = (uint16_t)(reader->at - (const uint8_t *)packet->buf_addr);
    packet_set_length(packet, length);
    packet_set_path(packet, (struct path){.remote = from, .port = index});
    return worker;
}

static unsigned receive_ip(struct net_queue *queue, struct lane *lane, struct rte_mbuf *packet,
                           struct reader *reader, struct sender sender)
{
    const struct port *port = lane->port;
    const struct reader whole = *reader;
    uint8_t first = read_u8(reader);
    size_t header_size = (size_t)(first & 0xf) * 4;
    read_u8(reader); /* class of service */
    size_t size = read_be16(reader);
    read_be16(reader); /* identification */
    uint16_t fragment = read_be16(reader);
    read_u8(reader); /* time to live */
    uint8_t protocol = read_u8(reader);
    read_be16(reader); /* checksum */
    sender.ip = read_be32(reader);
    uint32_t destination = read_be32(reader);

    if (UNLIKELY(reader->failed))
        return REFUSE(queue, drop_truncated);
    if (UNLIKELY(first >> 4 != 4 || header_size < IP_HEADER_SIZE || size < header_size))
        return REFUSE(queue, drop_ip_header);
    if (UNLIKELY(size > whole.left))
        return REFUSE(queue, drop_truncated);
    if (UNLIKELY(sum_of_header(whole.at, header_size) != UINT16_MAX))
        return REFUSE(queue, drop_ip_checksum);
    if (UNLIKELY(destination != port->config.address.ip))
        return REFUSE(queue, drop_foreign_ip);
    if (UNLIKELY(fragment & IP_FRAGMENT_BITS))
        return REFUSE(queue, drop_fragment);
    if (UNLIKELY(sender.ip == destination))
        return REFUSE(queue, drop_address_conflict);
    if (UNLIKELY(!ip_is_unicast(sender.ip) || ip_is_loopback(sender.ip)))
        return REFUSE(queue, drop_bad_source);

    /* Without the options before it, or Ethernet's padding after it. */
    struct reader body = reader_of(whole.at + header_size, size - header_size);
    if (LIKELY(protocol == IPPROTO_UDP))
        return receive_udp(queue, port, packet, &body, sender.ip);
    if (protocol != IPPROTO_ICMP)
        return REFUSE(queue, drop_ip_protocol);
    icmp_receive(queue, lane, &body, sender);
    return NO_WORKER;
}

static unsigned refuse_type(struct net_queue *queue, uint16_t type)
{
    if (type == RTE_ETHER_TYPE_VLAN || type == RTE_ETHER_TYPE_QINQ)
        return REFUSE(queue, drop_vlan);
    if (type == RTE_ETHER_TYPE_IPV6)
        return REFUSE(queue, drop_ipv6);
    return REFUSE(queue, drop_ethertype);
}

/* Leaves a frame of the port's VLAN as if the NIC had stripped its tag, and counts any other. */
OUT_OF_LINE bool take_tag(struct net_queue *queue, const struct port *port, struct rte_mbuf *packet)
{
    if (packet->data_len < ETHERNET_HEADER_SIZE + VLAN_TAG_SIZE) {
        queue->counters->drop_truncated++;
        return false;
    }
    bool is_tagged =
        (packet->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED) || rte_vlan_strip(packet) == 0;
    if (is_tagged && !(packet->ol_flags & RTE_MBUF_F_RX_QINQ_STRIPPED) && port->config.vlan &&
        (packet->vlan_tci & VLAN_ID_MASK) == port->config.vlan)
        return true;
    queue->counters->drop_vlan++;
    return false;
}

unsigned frame_receive(struct net_queue *queue, struct lane *lane, struct rte_mbuf *packet)
{
    if (UNLIKELY(packet->nb_segs > 1) && rte_pktmbuf_linearize(packet) != 0)
        return REFUSE(queue, drop_chained);
    if (UNLIKELY((packet->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED) | lane->port->config.vlan) &&
        !take_tag(queue, lane->port, packet))
        return NO_WORKER;

    struct reader reader = reader_of(rte_pktmbuf_mtod(packet, void *), packet->data_len);
    uint64_t destination = read_mac(&reader);
    struct sender sender = {.mac = read_mac(&reader)};
    uint16_t type = read_be16(&reader);

    if (UNLIKELY(reader.failed))
        return REFUSE(queue, drop_truncated);
    if (UNLIKELY(type != RTE_ETHER_TYPE_IPV4 && type != RTE_ETHER_TYPE_ARP))
        return refuse_type(queue, type);
    if (UNLIKELY(destination != lane->port->ethdev->mac && destination != MAC_BROADCAST))
        return REFUSE(queue, drop_foreign_mac);
    if (UNLIKELY(!mac_is_unicast(sender.mac)))
        return REFUSE(queue, drop_bad_source);
    if (LIKELY(type == RTE_ETHER_TYPE_IPV4))
        return receive_ip(queue, lane, packet, &reader, sender);
    arp_receive(queue, lane, &reader);
    return NO_WORKER;
}

static struct writer prepend(struct rte_mbuf *packet, uint16_t size)
{
    char *start = rte_pktmbuf_prepend(packet, size);

    INVARIANT(start);
    return writer_of(start, size);
}

void frame_wrap_ethernet(const struct port *port, struct rte_mbuf *packet, uint16_t type)
{
    /* Software writes the tag, since four bytes cost no more than asking a NIC to. */
    if (UNLIKELY(port->config.vlan)) {
        struct writer tag = prepend(packet, VLAN_TAG_SIZE);

        write_be16(&tag, (uint16_t)port->config.vlan);
        write_be16(&tag, type);
        type = RTE_ETHER_TYPE_VLAN;
    }
    struct writer writer = prepend(packet, ETHERNET_HEADER_SIZE);

    write_span(&writer, MAC_SIZE);
    write_mac(&writer, port->ethdev->mac);
    write_be16(&writer, type);
}

void frame_wrap_ip(const struct port *port, struct rte_mbuf *packet, uint8_t protocol, uint32_t to)
{
    struct writer writer = prepend(packet, IP_HEADER_SIZE);
    uint32_t from = port->config.address.ip;
    uint32_t first = (uint32_t)IP_VERSION_AND_LENGTH << 24 | packet->data_len;
    uint16_t life_and_protocol = (uint16_t)(IP_TIME_TO_LIVE << 8 | protocol);
    /* Summed from the values, since reading the header back would wait for its stores. */
    uint16_t sum = fold((uint64_t)first + IP_DONT_FRAGMENT + life_and_protocol + from + to);

    write_be32(&writer, first);
    write_be32(&writer, IP_DONT_FRAGMENT); /* and so no need of an identification */
    write_be16(&writer, life_and_protocol);
    write_be16(&writer, (uint16_t)~sum);
    write_be32(&writer, from);
    write_be32(&writer, to);
    frame_wrap_ethernet(port, packet, RTE_ETHER_TYPE_IPV4);
}

void frame_wrap_udp(const struct port *port, unsigned worker, struct rte_mbuf *packet,
                    struct address to)
{
    struct writer writer = prepend(packet, UDP_HEADER_SIZE);
    uint16_t checksum = 0; /* none */

    if (port->ethdev->plan.tx_offloads) {
        /* The NIC adds the bytes to the sum of the pseudo-header. */
        checksum = fold((uint64_t)port->config.address.ip + to.ip + IPPROTO_UDP + packet->data_len);
        packet->ol_flags |= RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_UDP_CKSUM;
        packet->l2_len =
            port->config.vlan ? ETHERNET_HEADER_SIZE + VLAN_TAG_SIZE : ETHERNET_HEADER_SIZE;
        packet->l3_len = IP_HEADER_SIZE;
    }
    write_be16(&writer, (uint16_t)(port->config.address.port + worker));
    write_be16(&writer, to.port);
    write_be16(&writer, packet->data_len);
    write_be16(&writer, checksum);
    frame_wrap_ip(port, packet, IPPROTO_UDP, to.ip);
}
