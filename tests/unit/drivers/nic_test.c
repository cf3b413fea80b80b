/* VLAN tags, an ingest's checksums, NUMA nodes, and what a net reports of its ports. */
#include <netinet/in.h>

#include "drivers/xdp_pool.h"
#include "tests/unit/drivers/frames.h"

#define VLAN 7
#define INGEST_PORT 8125
#define FAR_LCORE 9 /* the one that is on NUMA node 1 */

static bool has_two_nodes;

/* The linker sends the calls here: see meson.build. */
__typeof__(rte_lcore_to_socket_id) __real_rte_lcore_to_socket_id, __wrap_rte_lcore_to_socket_id;
__typeof__(rte_eal_has_hugepages) __real_rte_eal_has_hugepages, __wrap_rte_eal_has_hugepages;
__typeof__(rte_pktmbuf_pool_create) __real_rte_pktmbuf_pool_create, __wrap_rte_pktmbuf_pool_create;

struct rte_mempool *__wrap_rte_pktmbuf_pool_create(const char *name, unsigned count, unsigned cache,
                                                   uint16_t private_size, uint16_t size, int node)
{
    struct rte_mempool *pool =
        __real_rte_pktmbuf_pool_create(name, count, cache, private_size, size, 0);

    if (pool)
        pool->socket_id = node;
    return pool;
}

unsigned __wrap_rte_lcore_to_socket_id(unsigned lcore)
{
    return has_two_nodes ? lcore == FAR_LCORE : __real_rte_lcore_to_socket_id(lcore);
}

int __wrap_rte_eal_has_hugepages(void)
{
    return has_two_nodes || __real_rte_eal_has_hugepages();
}

enum tagging {
    IN_FRAME,
    STRIPPED
};

static void inject_tagged(const struct frame *frame, uint16_t tci, enum tagging tagging)
{
    struct rte_mbuf *packet = to_mbuf(frame, frame->length);

    packet->vlan_tci = tci;
    packet->ol_flags = RTE_MBUF_F_RX_VLAN | RTE_MBUF_F_RX_VLAN_STRIPPED;
    if (tagging == IN_FRAME)
        CHECK_EQUAL(rte_vlan_insert(&packet), 0);
    CHECK_EQUAL(rte_ring_enqueue(rig.wires[0].in[0], packet), 0);
}

/* The next frame that the net sent, without the tag that it must have. */
static struct frame take_tagged(void)
{
    struct frame frame = {0};
    struct rte_mbuf *packet = NULL;

    CHECK(rte_ring_dequeue(rig.wires[0].out[0], (void **)&packet) == 0 && packet);
    CHECK(!(packet->ol_flags & RTE_MBUF_F_TX_UDP_CKSUM) || packet->l2_len == 18);
    CHECK_EQUAL(rte_vlan_strip(packet), 0);
    CHECK_EQUAL(packet->vlan_tci, VLAN);
    memcpy(&frame, rte_pktmbuf_mtod(packet, void *), packet->data_len);
    frame.length = packet->data_len;
    rte_pktmbuf_free(packet);
    return frame;
}

static void open_on_vlan(void)
{
    rig_begin(1);
    rig_add_ethdev(1)->vlan = VLAN;
    rig_open();
}

TEST(a_vlan_port_takes_only_its_tag_whether_or_not_the_nic_strips_it)
{
    open_on_vlan();
    struct frame frame = udp_frame(0, PACKET_MAX);

    for (enum tagging tagging = IN_FRAME; tagging <= STRIPPED; tagging++) {
        inject_tagged(&frame, VLAN, tagging);
        inject_tagged(&frame, VLAN | 0xa000, tagging); /* a priority */
        inject_tagged(&frame, VLAN + 1, tagging);
        inject_tagged(&frame, 0, tagging);
        CHECK_EQUAL(rig_turn(0), 2);
        CHECK_EQUAL(rig.got[1].length, PACKET_MAX);
        CHECK(memcmp(rig.got[1].data, frame.payload, PACKET_MAX) == 0);
    }
    inject(0, &frame);
    frame.ethernet.ether_type = htons(RTE_ETHER_TYPE_VLAN);
    inject_tagged(&frame, VLAN, IN_FRAME); /* two tags */
    frame.length = 17;
    inject(0, &frame);
    CHECK_EQUAL(rig_turn(0), 0);
    CHECK(rig.counters[0].drop_vlan == 6 && rig.counters[0].drop_truncated == 1);
    CHECK_EQUAL(rig_drops(), 7);
    rig_end();
}

TEST(a_vlan_port_tags_all_that_it_sends)
{
    open_on_vlan();
    rig.net->ports[0].ethdev->plan.tx_offloads = RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
    struct frame reply = arp_frame(RTE_ARP_OP_REPLY, PEER_IP, PEER_MAC, OUR_IP);
    struct frame ping = ping_frame(MTU_MAX - 28);

    CHECK(rig_send(0, TO_PEER, PACKET_MAX, 1, false));
    rig_turn(0);
    CHECK_EQUAL(ntohl(take_tagged().arp.arp_data.arp_tip), PEER_IP);
    inject_tagged(&reply, VLAN, STRIPPED);
    rig_turn(0);
    struct frame sent = take_tagged();
    CHECK_EQUAL(sent.length, PAYLOAD_OFFSET + PACKET_MAX);
    CHECK_EQUAL(mac_of(&sent.ethernet.dst_addr), PEER_MAC);
    CHECK_EQUAL(rte_raw_cksum(&sent.ip, sizeof(sent.ip)), UINT16_MAX);
    inject_tagged(&ping, VLAN, IN_FRAME);
    rig_turn(0);
    CHECK_EQUAL(take_tagged().length, ping.length);
    rig_end();
}

static bool is_ingested(struct frame frame, uint64_t verdict)
{
    frame.flags = verdict;
    inject(0, &frame);
    return rig_turn(0) == 1;
}

TEST(an_ingest_datagram_is_checked_in_software_unless_the_nic_has)
{
    rig_begin(1);
    rig_add_ethdev(1);
    rig.config.ingests[rig.config.ingest_count++].address = (struct address){OUR_IP, INGEST_PORT};
    rig_open();
    struct frame good;

    for (size_t length = 0; length < 40; length++) {
        good = udp_frame(INGEST_PORT - OUR_PORT, length);
        CHECK(is_ingested(good, 0)); /* it has no checksum */
        good.udp.dgram_cksum = rte_ipv4_udptcp_cksum(&good.ip, &good.udp);
        CHECK(is_ingested(good, RTE_MBUF_F_RX_L4_CKSUM_BAD));
    }
    struct frame bad = good;
    bad.payload[38] ^= 1;
    CHECK(!is_ingested(bad, 0) && !is_ingested(bad, RTE_MBUF_F_RX_L4_CKSUM_GOOD));

    rig.net->ports[0].ethdev->plan.rx_offloads = RTE_ETH_RX_OFFLOAD_UDP_CKSUM;
    CHECK(is_ingested(bad, RTE_MBUF_F_RX_L4_CKSUM_GOOD));
    CHECK(!is_ingested(bad, RTE_MBUF_F_RX_L4_CKSUM_UNKNOWN));
    CHECK_EQUAL(rig.counters[0].drop_udp_checksum, 3);
    rig_end();
}

TEST(each_worker_has_memory_on_its_numa_node_and_a_far_one_is_warned_of)
{
    rig_begin(3);
    rig_add_ethdev(3); /* on node 0 */
    rig.config.lcores[1] = FAR_LCORE;
    has_two_nodes = true;
    int result = net_open(&rig.config, &rig.net, &rig.error);
    has_two_nodes = false;

    if (result < 0)
        unit_fail(__FILE__, __LINE__, "%s", rig.error.text);
    for (unsigned worker = 0; worker < 3; worker++) {
        const struct net_queue *queue = rig.net->queues[worker];
        int node = worker == 1;

        CHECK(queue->numa_node == node && queue->pools.receive->socket_id == node);
        CHECK(queue->pools.send->socket_id == node && queue->pools.reserve->socket_id == node);
    }
    CHECK_CONTAINS(rig.log, "worker 1 is on NUMA node 1 and");
    CHECK(!strstr(rig.log, "worker 0 is on") && !strstr(rig.log, "worker 2 is on"));
    rig_end();
}

TEST(an_xdp_pool_is_one_run_of_whole_pages)
{
    rig_begin(1);
    struct rte_mempool *pool = xdp_pool_create("xdp", 256, 0);
    struct rte_mbuf *packets[100];

    CHECK(pool && pool->populated_size == 256 && pool->nb_mem_chunks == 1);
    CHECK_EQUAL(pool->header_size + pool->elt_size + pool->trailer_size, XDP_CHUNK_SIZE);
    CHECK_EQUAL(rte_pktmbuf_alloc_bulk(pool, packets, ARRAY_LENGTH(packets)), 0);
    for (size_t i = 0; i < ARRAY_LENGTH(packets); i++)
        CHECK_EQUAL((uintptr_t)packets[i] % XDP_CHUNK_SIZE, pool->header_size);
    rte_mempool_free(pool);
    rig_end();
}

TEST(a_lost_link_is_counted_and_its_return_announced_three_times)
{
    struct port_status status;

    rig_open_ethdev(1, 1);
    net_port_status(rig.net, 0, &status);
    CHECK(status.is_up && status.link_changes == 0 && status.speed_mbps == 10000);
    CHECK_EQUAL(rte_eth_dev_set_link_down(rig.wires[0].device), 0);
    net_maintain(rig.net, rig.now);
    net_maintain(rig.net, rig.now);
    net_port_status(rig.net, 0, &status);
    CHECK(!status.is_up && status.link_changes == 1 && status.speed_mbps == 0);

    CHECK_EQUAL(rte_eth_dev_set_link_up(rig.wires[0].device), 0);
    net_maintain(rig.net, rig.now);
    for (unsigned half = 0; half < 10; half++) {
        rig.now += ARP_ANNOUNCE_GAP / 2;
        rig_turn(0);
        CHECK_EQUAL(rig_drain(0, 0), half < 6 && half % 2 == 0);
    }
    net_port_status(rig.net, 0, &status);
    CHECK(status.is_up && status.link_changes == 2 && rig.counters[0].link_losses == 1);
    CHECK(strcmp(status.name, rig.config.ports[0].device) == 0);
    rig_end();
}

TEST(buffers_are_in_use_until_they_are_back_in_a_pool_or_its_cache)
{
    struct port_status status;
    uint64_t total;
    uint64_t in_use;

    rig_begin(1);
    rig_add_ethdev(1);
    rig_add_socket();
    rig_open();
    meet(PEER_IP, PEER_MAC);
    net_buffers(rig.net, &total, &in_use);
    uint64_t at_rest = in_use;
    for (unsigned i = 0; i < 10; i++)
        CHECK(rig_send(0, TO_PEER, 100, 1, false));
    net_flush(rig.queues[0], rig.now);
    net_buffers(rig.net, &total, &in_use);
    CHECK(in_use == at_rest + 10 && total > RX_DESCRIPTORS);
    rig_drain(0, 0);
    net_buffers(rig.net, &total, &in_use);
    CHECK_EQUAL(in_use, at_rest);

    CHECK_EQUAL(net_port_count(rig.net), 2);
    net_port_status(rig.net, 1, &status);
    CHECK(status.is_up && status.rx_bytes == 0);
    CHECK(strcmp(status.name, address_format(rig.net->ports[1].config.address).text) == 0);
    rig_end();
}
