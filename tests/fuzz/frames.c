/*
 * Ethernet, VLAN, ARP, IPv4, ICMP and UDP, as a worker gets them from a NIC. A frame's mbuf has
 * just its size, so that a sanitizer sees a read past the end.
 *
 *   f  a byte of enum handling, and a frame
 *   s  the last byte of a neighbour's address, to send a datagram to
 *   v  the port is on a VLAN from here on
 *   w  tenths of a second to wait
 */
#include <netinet/in.h>
#include <rte_arp.h>
#include <rte_icmp.h>
#include <rte_ip.h>

#include "common/heap.h"
#include "drivers/ethdev.h"
#include "drivers/frame.h"
#include "tests/fuzz/heap_pool.h"
#include "tests/fuzz/target.h"

#define SUBNET 0x0a000000
#define OUR_IP (SUBNET + 1)
#define PEER_IP (SUBNET + 2)
#define OUR_MAC UINT64_C(0x020000000001)
#define PEER_MAC UINT64_C(0x020000000002)
#define OUR_PORT 7400
#define INGEST_PORT 8125
#define VLAN 7

enum handling {
    MEND_SUMS = 1,
    BAD_UDP_SUM = 2, /* says the NIC */
    VLAN_STRIPPED = 4,
    CHAINED = 8,
    JUMBO = 16,  /* it is filled up with zeros */
    TAGGED = 32, /* a tag is put in, once the sums are mended */
};

static struct {
    struct net net;
    struct ethdev ethdev;
    struct counters counters;
    struct net_queue *queue;
    struct lane *lane;
    unsigned unanswered; /* frames that gave neither a datagram nor a reply */
    bool sows_tags;
} rig;

/* Whatever came in, what goes out must be a sound frame. */
static unsigned transmit(struct net_queue *queue, void *target, struct rte_mbuf **packets,
                         unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        struct reader frame = reader_of(rte_pktmbuf_mtod(packets[i], void *), packets[i]->data_len);
        INVARIANT(read_mac(&frame) != 0);
        INVARIANT(read_mac(&frame) == OUR_MAC);
        if (read_be16(&frame) == RTE_ETHER_TYPE_IPV4)
            INVARIANT(frame.left <= MTU_MAX &&
                      rte_raw_cksum(frame.at, IP_HEADER_SIZE) == UINT16_MAX);
        rte_pktmbuf_free(packets[i]);
    }
    return count;
}

static void set_up(void)
{
    struct rte_mempool *pool = heap_pool();

    rig.ethdev.mac = OUR_MAC;
    rig.ethdev.plan.rx_offloads = 1;
    rig.net.workers = 2;
    rig.net.ingest_count = 1;
    rig.net.ingests[0] = (struct address){OUR_IP, INGEST_PORT};
    rig.net.ports[0] = (struct port){.config = {.address = {OUR_IP, OUR_PORT}, .mtu = MTU_MAX},
                                     .netmask = 0xffff0000,
                                     .ethdev = &rig.ethdev};
    rig.queue = heap_aligned(sizeof(*rig.queue) + sizeof(*rig.lane));
    rig.queue->net = &rig.net;
    rig.queue->counters = &rig.counters;
    rig.queue->pools = (struct pools){pool, pool, pool};
    rig.lane = &rig.queue->lanes[0];
}

static void begin(void)
{
    if (!rig.queue)
        set_up();
    memset(&rig.ethdev.neighbours, 0, sizeof(rig.ethdev.neighbours));
    *rig.lane = (struct lane){.port = &rig.net.ports[0], .outbox.sink = transmit};
    rig.net.ports[0].config.vlan = 0;
    rig.queue->now = SECOND;
    rig.unanswered = 0;
}

static void mend_sum(uint8_t *start, size_t length, size_t place)
{
    memset(start + place, 0, sizeof(uint16_t));
    uint16_t sum = (uint16_t)~rte_raw_cksum(start, length);
    memcpy(start + place, &sum, sizeof(sum));
}

static void mend_sums(uint8_t *frame, size_t length)
{
    if (length < ETHERNET_HEADER_SIZE + IP_HEADER_SIZE)
        return;
    uint8_t *ip = frame + ETHERNET_HEADER_SIZE;
    size_t header_size = (size_t)(ip[0] & 0xf) * 4;
    size_t size = MIN((size_t)(ip[2] << 8 | ip[3]), length - ETHERNET_HEADER_SIZE);

    if (header_size > size)
        return;
    mend_sum(ip, header_size, offsetof(struct rte_ipv4_hdr, hdr_checksum));
    if (ip[offsetof(struct rte_ipv4_hdr, next_proto_id)] == IPPROTO_ICMP && size >= header_size + 4)
        mend_sum(ip + header_size, size - header_size, offsetof(struct rte_icmp_hdr, icmp_cksum));
}

static void split(struct rte_mbuf *packet)
{
    uint16_t half = packet->data_len / 2;
    struct rte_mbuf *rest = heap_mbuf(half);

    packet->data_len -= half;
    memcpy(rest->buf_addr, (uint8_t *)packet->buf_addr + packet->data_len, half);
    packet_set_length(rest, half);
    packet->next = rest;
    packet->nb_segs = 2;
}

/* It overwrites the last four bytes, so a frame that is to be tagged is padded. */
static void insert_tag(uint8_t *frame, size_t length)
{
    const size_t place = (size_t)2 * MAC_SIZE;

    if (length < place + VLAN_TAG_SIZE)
        return;
    memmove(frame + place + VLAN_TAG_SIZE, frame + place, length - place - VLAN_TAG_SIZE);
    struct writer tag = writer_of(frame + place, VLAN_TAG_SIZE);
    write_be16(&tag, RTE_ETHER_TYPE_VLAN);
    write_be16(&tag, VLAN);
}

static void receive(struct reader body)
{
    unsigned handling = read_u8(&body);
    size_t length = handling & JUMBO ? BUFFER_SIZE : MIN(body.left, BUFFER_SIZE);
    struct rte_mbuf *packet = heap_mbuf(length);
    uint64_t replies = rig.counters.arp_replies + rig.counters.icmp_echoes;

    memset(packet->buf_addr, 0, length);
    read_bytes(&body, packet->buf_addr, MIN(body.left, length));
    packet_set_length(packet, length);
    if (handling & MEND_SUMS)
        mend_sums(packet->buf_addr, length);
    if (handling & TAGGED)
        insert_tag(packet->buf_addr, length);
    packet->vlan_tci = VLAN;
    packet->ol_flags = (handling & BAD_UDP_SUM ? RTE_MBUF_F_RX_L4_CKSUM_BAD : 0) |
                       (handling & VLAN_STRIPPED ? RTE_MBUF_F_RX_VLAN_STRIPPED : 0);
    if (handling & CHAINED)
        split(packet);
    unsigned worker = frame_receive(rig.queue, rig.lane, packet);
    if (worker != NO_WORKER)
        INVARIANT(worker < rig.net.workers && packet->data_len <= PACKET_MAX &&
                  packet->data_off + packet->data_len <= length);
    else
        rig.unanswered += replies == rig.counters.arp_replies + rig.counters.icmp_echoes;
    rte_pktmbuf_free(packet);
}

static void send_datagram(uint32_t ip)
{
    struct rte_mbuf *packet = pools_take(&rig.queue->pools, false);

    frame_wrap_udp(rig.lane->port, 0, packet, (struct address){ip, OUR_PORT});
    arp_send_to(rig.queue, rig.lane, packet, ip);
}

static void step(char letter, struct reader body)
{
    if (letter == 'f')
        receive(body);
    else if (letter == 's')
        send_datagram(SUBNET + read_u8(&body));
    else if (letter == 'v')
        rig.net.ports[0].config.vlan = VLAN;
    else if (letter == 'w')
        rig.queue->now += read_u8(&body) * (SECOND / 10);
    arp_follow_up(rig.queue, rig.lane);
}

static bool end(void)
{
    outbox_push(rig.queue, &rig.lane->outbox);
    arp_clear(&rig.lane->questions);
    return rig.unanswered == 0;
}

static struct writer add_frame(struct buffer *seed, uint16_t type, size_t size)
{
    if (rig.sows_tags)
        STEP_ADD_BYTES(seed, 'v', 0);
    STEP_ADD_BYTES(seed, 'f', MEND_SUMS | (rig.sows_tags ? TAGGED : 0));
    struct writer frame = buffer_extend(seed, ETHERNET_HEADER_SIZE + size + VLAN_TAG_SIZE);
    memset(frame.start, 0, frame.capacity);
    write_mac(&frame, OUR_MAC);
    write_mac(&frame, PEER_MAC);
    write_be16(&frame, type);
    return frame;
}

static struct writer add_ip(struct buffer *seed, uint8_t protocol, uint16_t size)
{
    struct writer frame = add_frame(seed, RTE_ETHER_TYPE_IPV4, IP_HEADER_SIZE + size);
    struct rte_ipv4_hdr header = {.version_ihl = RTE_IPV4_VHL_DEF,
                                  .total_length = htobe16(IP_HEADER_SIZE + size),
                                  .next_proto_id = protocol,
                                  .src_addr = htobe32(PEER_IP),
                                  .dst_addr = htobe32(OUR_IP)};

    write_bytes(&frame, &header, sizeof(header));
    return frame;
}

static void sow_frames(seed_sink *sink)
{
    static const uint16_t ports[] = {OUR_PORT + 1, INGEST_PORT};
    struct buffer seed = {0};
    struct writer frame;

    for (size_t i = 0; i < ARRAY_LENGTH(ports); i++) {
        frame = add_ip(&seed, IPPROTO_UDP, UDP_HEADER_SIZE + 4);
        write_be16(&frame, OUR_PORT);
        write_be16(&frame, ports[i]);
        write_be16(&frame, UDP_HEADER_SIZE + 4);
        seed_finish(&seed, sink);
    }
    frame = add_ip(&seed, IPPROTO_ICMP, 12);
    write_u8(&frame, RTE_IP_ICMP_ECHO_REQUEST);
    seed_finish(&seed, sink);

    STEP_ADD_BYTES(&seed, 's', PEER_IP - SUBNET);
    frame = add_frame(&seed, RTE_ETHER_TYPE_ARP, sizeof(struct rte_arp_hdr));
    write_be16(&frame, RTE_ARP_HRD_ETHER);
    write_be16(&frame, RTE_ETHER_TYPE_IPV4);
    write_u8(&frame, MAC_SIZE);
    write_u8(&frame, sizeof(uint32_t));
    write_be16(&frame, RTE_ARP_OP_REQUEST);
    write_mac(&frame, PEER_MAC);
    write_be32(&frame, PEER_IP);
    write_mac(&frame, 0);
    write_be32(&frame, OUR_IP);
    STEP_ADD_BYTES(&seed, 'w', 255);
    STEP_ADD_BYTES(&seed, 's', PEER_IP - SUBNET);
    seed_finish(&seed, sink);
}

static void sow(seed_sink *sink)
{
    for (int tags = 0; tags < 2; tags++) {
        rig.sows_tags = tags;
        sow_frames(sink);
    }
}

const struct target frames_target = {"frames", begin, step, end, .sow = sow};
