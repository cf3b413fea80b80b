#include "tests/unit/drivers/frames.h"

#include <netinet/in.h>

_Static_assert(PAYLOAD_OFFSET == 42, "a frame's headers have no gaps");

uint64_t mac_of(const struct rte_ether_addr *address)
{
    uint64_t mac = 0;

    for (unsigned i = 0; i < RTE_ETHER_ADDR_LEN; i++)
        mac = mac << 8 | address->addr_bytes[i];
    return mac;
}

void mac_set(struct rte_ether_addr *address, uint64_t mac)
{
    for (unsigned i = RTE_ETHER_ADDR_LEN; i-- > 0; mac >>= 8)
        address->addr_bytes[i] = (uint8_t)mac;
}

uint64_t our_mac(void)
{
    return rig.net->ports[0].ethdev->mac;
}

void seal(struct frame *frame)
{
    frame->ip.hdr_checksum = 0;
    frame->ip.hdr_checksum = rte_ipv4_cksum(&frame->ip);
}

static struct frame ip_frame(uint8_t protocol, size_t length)
{
    struct frame frame = {
        .ethernet.ether_type = htons(RTE_ETHER_TYPE_IPV4),
        .ip = {.version_ihl = RTE_IPV4_VHL_DEF,
               .total_length = htons((uint16_t)(28 + length)),
               .time_to_live = 1,
               .next_proto_id = protocol,
               .src_addr = htonl(PEER_IP),
               .dst_addr = htonl(OUR_IP)},
        .length = (uint16_t)MAX(PAYLOAD_OFFSET + length, 60),
    };

    mac_set(&frame.ethernet.dst_addr, our_mac());
    mac_set(&frame.ethernet.src_addr, PEER_MAC);
    for (size_t i = 0; i < length; i++)
        frame.payload[i] = (uint8_t)i;
    seal(&frame);
    return frame;
}

struct frame udp_frame(unsigned worker, size_t length)
{
    struct frame frame = ip_frame(IPPROTO_UDP, length);

    frame.udp.src_port = htons(PEER_PORT);
    frame.udp.dst_port = htons((uint16_t)(OUR_PORT + worker));
    frame.udp.dgram_len = htons((uint16_t)(8 + length));
    return frame;
}

struct frame ping_frame(size_t length)
{
    struct frame frame = ip_frame(IPPROTO_ICMP, length);

    frame.icmp = (struct rte_icmp_hdr){
        .icmp_type = RTE_IP_ICMP_ECHO_REQUEST, .icmp_ident = 0x1234, .icmp_seq_nb = 7};
    frame.icmp.icmp_cksum = (uint16_t)~rte_raw_cksum(&frame.icmp, 8 + length);
    return frame;
}

struct frame arp_frame(uint16_t operation, uint32_t ip, uint64_t mac, uint32_t target)
{
    struct frame frame = {
        .ethernet.ether_type = htons(RTE_ETHER_TYPE_ARP),
        .arp = {.arp_hardware = htons(RTE_ARP_HRD_ETHER),
                .arp_protocol = htons(RTE_ETHER_TYPE_IPV4),
                .arp_hlen = 6,
                .arp_plen = 4,
                .arp_opcode = htons(operation),
                .arp_data = {.arp_sip = htonl(ip), .arp_tip = htonl(target)}},
        .length = 42,
    };

    mac_set(&frame.ethernet.dst_addr, operation == RTE_ARP_OP_REPLY ? our_mac() : UINT64_MAX);
    mac_set(&frame.ethernet.src_addr, mac);
    mac_set(&frame.arp.arp_data.arp_sha, mac);
    return frame;
}

struct rte_mbuf *to_mbuf(const void *bytes, size_t length)
{
    struct rte_mbuf *packet = rte_pktmbuf_alloc(rig.pool);
    char *data = packet ? rte_pktmbuf_append(packet, (uint16_t)length) : NULL;

    CHECK(data);
    memcpy(data, bytes, length);
    return packet;
}

void inject(unsigned queue, const struct frame *frame)
{
    struct rte_mbuf *packet = to_mbuf(frame, frame->length);

    packet->ol_flags = frame->flags;
    CHECK_EQUAL(rte_ring_enqueue(rig.wires[0].in[queue], packet), 0);
}

struct frame take(unsigned queue)
{
    struct frame frame = {0};
    struct rte_mbuf *packet = NULL;

    CHECK(rte_ring_dequeue(rig.wires[0].out[queue], (void **)&packet) == 0 && packet);
    CHECK_EQUAL(packet->pkt_len, packet->data_len);
    memcpy(&frame, rte_pktmbuf_mtod(packet, void *), packet->data_len);
    frame.length = packet->data_len;
    frame.flags = packet->ol_flags;
    rte_pktmbuf_free(packet);
    CHECK_EQUAL(mac_of(&frame.ethernet.src_addr), our_mac());
    return frame;
}

void meet(uint32_t ip, uint64_t mac)
{
    struct frame reply = arp_frame(RTE_ARP_OP_REPLY, ip, mac, OUR_IP);

    inject(0, &reply);
    CHECK_EQUAL(rig_turn(0), 0);
}
