#include <netinet/in.h>

#include "tests/unit/drivers/frames.h"

/* Injects a frame after `change`, and checks that it is dropped for that reason alone. */
#define CHECK_DROP(reason, original, change)                  \
    do {                                                      \
        struct frame frame = original;                        \
        change;                                               \
        check_drop(&frame, &rig.counters[1].reason, #reason); \
    } while (0)

#define UDP udp_frame(1, 100)
#define ARP arp_frame(RTE_ARP_OP_REQUEST, PEER_IP, PEER_MAC, OUR_IP)

static void check_drop(const struct frame *frame, const uint64_t *counter, const char *reason)
{
    uint64_t before = *counter;
    uint64_t all_before = rig_drops();

    inject(1, frame);
    CHECK_EQUAL(rig_turn(1), 0);
    unit_check_equal(__FILE__, __LINE__, reason, (int64_t)(*counter - before), 1);
    CHECK_EQUAL(rig_drops() - all_before, 1);
    CHECK_EQUAL(rig_drain(0, 1), 0);
}

static void check_received(size_t length)
{
    CHECK_EQUAL(rig_turn(0), 1);
    CHECK_EQUAL(rig.got[0].length, length);
    CHECK(address_equal(rig.got[0].from.remote, (struct address){PEER_IP, PEER_PORT}));
    CHECK_EQUAL(rig.got[0].from.port, 0);
    CHECK(memcmp(rig.got[0].data, udp_frame(0, length).payload, length) == 0);
}

TEST(payloads_of_every_size_arrive_without_padding)
{
    static const size_t sizes[] = {0, 1, 17, 1472, PACKET_MAX};

    rig_open_ethdev(1, 1);
    for (size_t i = 0; i < ARRAY_LENGTH(sizes); i++) {
        struct frame frame = udp_frame(0, sizes[i]);

        inject(0, &frame);
        check_received(sizes[i]);
    }
    rig_end();
}

TEST(a_sent_frame_has_valid_headers)
{
    rig_open_ethdev(2, 2);
    for (size_t length = 1; length <= PACKET_MAX; length += 13) {
        CHECK(rig_send(1, TO_PEER, length, 0xab, false));
        rig_turn(1);
        struct frame frame = take(1);

        CHECK_EQUAL(frame.length, PAYLOAD_OFFSET + length);
        CHECK_EQUAL(mac_of(&frame.ethernet.dst_addr), PEER_MAC);
        CHECK_EQUAL(rte_raw_cksum(&frame.ip, sizeof(frame.ip)), UINT16_MAX);
        CHECK_EQUAL(ntohs(frame.ip.total_length), 28 + length);
        CHECK_EQUAL(ntohs(frame.ip.fragment_offset), RTE_IPV4_HDR_DF_FLAG);
        CHECK(ntohl(frame.ip.src_addr) == OUR_IP && ntohl(frame.ip.dst_addr) == PEER_IP);
        CHECK(ntohs(frame.udp.src_port) == OUR_PORT + 1 && ntohs(frame.udp.dst_port) == PEER_PORT);
        CHECK_EQUAL(ntohs(frame.udp.dgram_len), 8 + length);
        CHECK(frame.udp.dgram_cksum == 0 && frame.flags == 0);
        CHECK_EQUAL(frame.payload[length - 1], 0xab);
    }
    rig_end();
}

TEST(foreign_frames_are_dropped_and_counted_by_reason)
{
    rig_open_ethdev(2, 2);
    CHECK_DROP(drop_ethertype, UDP, frame.ethernet.ether_type = htons(RTE_ETHER_TYPE_LLDP));
    CHECK_DROP(drop_ipv6, UDP, frame.ethernet.ether_type = htons(RTE_ETHER_TYPE_IPV6));
    CHECK_DROP(drop_vlan, UDP, frame.ethernet.ether_type = htons(RTE_ETHER_TYPE_VLAN));
    CHECK_DROP(drop_vlan, UDP, frame.flags = RTE_MBUF_F_RX_VLAN_STRIPPED);
    CHECK_DROP(drop_foreign_mac, UDP, mac_set(&frame.ethernet.dst_addr, PEER_MAC + 1));
    CHECK_DROP(drop_foreign_ip, ARP, frame.arp.arp_data.arp_sip = frame.arp.arp_data.arp_tip + 1;
               frame.arp.arp_data.arp_tip = htonl(GATEWAY_IP));
    CHECK_DROP(drop_foreign_ip, UDP, /* DHCP */ mac_set(&frame.ethernet.dst_addr, UINT64_MAX);
               frame.ip.src_addr = 0; frame.ip.dst_addr = UINT32_MAX; seal(&frame));
    CHECK_DROP(drop_ip_protocol, UDP, frame.ip.next_proto_id = IPPROTO_TCP; seal(&frame));
    CHECK_DROP(drop_fragment, UDP, frame.ip.fragment_offset = htons(0x2000); seal(&frame));
    CHECK_DROP(drop_fragment, UDP, frame.ip.fragment_offset = htons(185); seal(&frame));
    CHECK_DROP(drop_udp_port, udp_frame(2, 100), );
    CHECK_DROP(drop_udp_port, UDP, frame.udp.dst_port = htons(OUR_PORT - 1));
    rig_end();
}

TEST(damaged_frames_are_dropped_and_counted_by_reason)
{
    rig_open_ethdev(2, 2);
    CHECK_DROP(drop_ip_header, UDP, frame.ip.version_ihl = 0x65);
    CHECK_DROP(drop_ip_header, UDP, frame.ip.version_ihl = 0x44);
    CHECK_DROP(drop_ip_header, UDP, frame.ip.total_length = htons(19));
    CHECK_DROP(drop_ip_checksum, UDP, frame.ip.time_to_live++);
    CHECK_DROP(drop_udp_length, UDP, frame.udp.dgram_len = htons(109));
    CHECK_DROP(drop_udp_length, UDP, frame.udp.dgram_len = htons(7));
    CHECK_DROP(drop_udp_length, UDP, frame.ip.total_length = htons(26); seal(&frame));
    CHECK_DROP(drop_oversized_packet, udp_frame(1, PACKET_MAX + 1), );
    CHECK_DROP(drop_bad_source, UDP, mac_set(&frame.ethernet.src_addr, UINT64_MAX));
    CHECK_DROP(drop_bad_source, UDP, frame.ip.src_addr = htonl(LOCALHOST); seal(&frame));
    CHECK_DROP(drop_bad_source, UDP, frame.udp.src_port = 0);
    CHECK_DROP(drop_address_conflict, ARP, frame.arp.arp_data.arp_sip = htonl(OUR_IP));
    CHECK_DROP(drop_arp_invalid, ARP, frame.arp.arp_hlen = 8);
    CHECK_DROP(drop_arp_invalid, ARP, frame.arp.arp_opcode = htons(RTE_ARP_OP_REVREQUEST));
    CHECK_DROP(drop_icmp, ping_frame(56), frame.payload[3]++);
    rig_end();
}

TEST(a_frame_cut_at_any_length_is_counted_as_truncated)
{
    rig_open_ethdev(2, 2);
    for (size_t length = 0; length < PAYLOAD_OFFSET + 100; length++)
        CHECK_DROP(drop_truncated, UDP, frame.length = (uint16_t)length);
    for (uint16_t length = 0; length < 42; length++)
        CHECK_DROP(drop_truncated, ARP, frame.length = length);
    rig_end();
}

TEST(randomly_damaged_frames_never_give_bytes_beyond_the_frame)
{
    uint64_t random = 1;

    rig_open_ethdev(1, 1);
    const struct frame originals[] = {udp_frame(0, 100), ping_frame(100), ARP};
    for (unsigned round = 0; round < 30000; round++) {
        struct frame frame = originals[round % ARRAY_LENGTH(originals)];

        for (unsigned i = 0; i < 2; i++) {
            random = random * 6364136223846793005 + 1442695040888963407;
            ((uint8_t *)&frame)[12 + (random >> 33) % 30] = (uint8_t)(random >> 56);
        }
        if (round % 2)
            seal(&frame);
        inject(0, &frame);
        CHECK(rig_turn(0) == 0 || rig.got[0].length <= 100);
        rig_drain(0, 0);
    }
    rig_end();
}

TEST(ipv4_options_are_skipped)
{
    rig_open_ethdev(1, 1);
    struct frame frame = udp_frame(0, 100);
    uint8_t *options = (uint8_t *)&frame + 34;

    memmove(options + 4, options, 108);
    memset(options, IPOPT_NOP, 4);
    frame.length += 4;
    frame.ip.version_ihl = 0x46;
    frame.ip.total_length = htons(132);
    seal(&frame);
    inject(0, &frame);
    check_received(100);
    rig_end();
}

static void inject_chained(const struct frame *frame, uint16_t first_buffer)
{
    struct rte_mbuf *head = to_mbuf(frame, 30);

    /* Moves the data up, to leave the head only `first_buffer` bytes. */
    head->data_off = (uint16_t)(head->buf_len - first_buffer);
    memcpy(rte_pktmbuf_mtod(head, void *), frame, 30);
    CHECK_EQUAL(rte_pktmbuf_chain(head, to_mbuf((const char *)frame + 30, frame->length - 30U)), 0);
    CHECK_EQUAL(rte_ring_enqueue(rig.wires[0].in[0], head), 0);
}

TEST(a_chained_jumbo_frame_is_joined_or_counted)
{
    rig_open_ethdev(1, 1);
    struct frame frame = udp_frame(0, PACKET_MAX);

    CHECK(rte_pktmbuf_data_room_size(rig.queues[0]->pools.receive) >=
          RTE_PKTMBUF_HEADROOM + MTU_MAX + RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN);
    inject_chained(&frame, BUFFER_SIZE);
    check_received(PACKET_MAX);
    inject_chained(&frame, 2048);
    CHECK_EQUAL(rig_turn(0), 0);
    CHECK_EQUAL(rig.counters[0].drop_chained, 1);
    rig_end();
}

TEST(ping_is_answered_on_any_queue)
{
    rig_open_ethdev(2, 2);
    struct frame request = ping_frame(8001);

    inject(1, &request);
    CHECK_EQUAL(rig_turn(1), 0);
    struct frame reply = take(1);
    CHECK_EQUAL(reply.length, request.length);
    CHECK_EQUAL(mac_of(&reply.ethernet.dst_addr), PEER_MAC);
    CHECK_EQUAL(ntohl(reply.ip.dst_addr), PEER_IP);
    CHECK_EQUAL(reply.icmp.icmp_type, RTE_IP_ICMP_ECHO_REPLY);
    CHECK(reply.icmp.icmp_ident == 0x1234 && reply.icmp.icmp_seq_nb == 7);
    CHECK_EQUAL(rte_raw_cksum(&reply.icmp, 8 + 8001), UINT16_MAX);
    CHECK(memcmp(reply.payload, request.payload, 8001) == 0);
    rig_end();
}

TEST(only_a_nic_with_its_offload_on_can_refuse_a_udp_checksum)
{
    rig_open_ethdev(2, 2);
    struct frame unfinished = udp_frame(0, 100);

    unfinished.udp.dgram_cksum = rte_ipv4_phdr_cksum(&unfinished.ip, 0);
    inject(0, &unfinished);
    check_received(100);
    unfinished.flags = RTE_MBUF_F_RX_L4_CKSUM_BAD;
    inject(0, &unfinished);
    check_received(100);

    rig.net->ports[0].ethdev->plan.rx_offloads = RTE_ETH_RX_OFFLOAD_UDP_CKSUM;
    CHECK_DROP(drop_udp_checksum, UDP, frame.udp.dgram_cksum = 1;
               frame.flags = RTE_MBUF_F_RX_L4_CKSUM_BAD);
    rig_end();
}

TEST(a_nic_that_writes_checksums_is_given_the_pseudo_header_sum)
{
    rig_open_ethdev(1, 1);
    rig.net->ports[0].ethdev->plan.tx_offloads = RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
    CHECK(rig_send(0, TO_PEER, 777, 1, false));
    rig_turn(0);
    struct frame frame = take(0);

    CHECK_EQUAL(frame.flags, RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_UDP_CKSUM);
    CHECK_EQUAL(frame.udp.dgram_cksum, rte_ipv4_phdr_cksum(&frame.ip, frame.flags));
    rig_end();
}
