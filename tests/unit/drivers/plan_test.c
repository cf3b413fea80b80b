#include <rte_ethdev.h>

#include "drivers/plan.h"
#include "tests/unit/unit.h"

static const struct capabilities able = {
    .driver = "net_ice",
    .rx_queues = 64,
    .tx_queues = 64,
    .mtu = 9702,
    .rss_types = RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_TCP,
    .rx_offloads = UINT64_MAX,
    .tx_offloads = UINT64_MAX,
};

static const struct port_config everything = {
    .device = "nic",
    .mtu = 9000,
    .flow_steering = true,
    .rx_checksum_offload = true,
    .tx_checksum_offload = true,
};

static struct plan plan;
static struct error error;

TEST(an_able_nic_is_asked_for_just_what_is_used)
{
    CHECK_EQUAL(plan_make(&able, &everything, 4, &plan, &error), 0);
    CHECK(plan.queues == 4 && plan.mtu == 9000 && plan.flow_steering && plan.holds_mbufs);
    CHECK_EQUAL(plan.rss_types, RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_NONFRAG_IPV4_UDP);
    CHECK_EQUAL(plan.rx_offloads, RTE_ETH_RX_OFFLOAD_UDP_CKSUM);
    CHECK_EQUAL(plan.tx_offloads, RTE_ETH_TX_OFFLOAD_UDP_CKSUM);

    CHECK_EQUAL(plan_make(&able, &everything, 1, &plan, &error), 0);
    CHECK(!plan.flow_steering && !plan.rss_types);
}

TEST(each_offload_has_an_off_switch)
{
    for (unsigned switches = 0; switches < 8; switches++) {
        struct port_config config = everything;

        config.flow_steering = switches & 1;
        config.rx_checksum_offload = switches & 2;
        config.tx_checksum_offload = switches & 4;
        CHECK_EQUAL(plan_make(&able, &config, 4, &plan, &error), 0);
        CHECK_EQUAL(plan.flow_steering, config.flow_steering);
        CHECK_EQUAL(plan.rx_offloads != 0, config.rx_checksum_offload);
        CHECK_EQUAL(plan.tx_offloads != 0, config.tx_checksum_offload);
    }
}

TEST(a_nic_that_can_do_nothing_is_still_used)
{
    const struct capabilities poor = {.driver = "x", .rx_queues = 2, .tx_queues = 1, .mtu = 9000};
    char text[200];

    CHECK_EQUAL(plan_make(&poor, &everything, 4, &plan, &error), 0);
    CHECK(plan.queues == 1 && !plan.rss_types && !plan.rx_offloads && !plan.tx_offloads);
    plan_describe(&plan, 4, text, sizeof(text));
    CHECK_CONTAINS(text, "queues for 1 of 4 workers, steering in software, UDP checksums not");
}

TEST(an_mtu_beyond_the_device_is_refused_with_its_limit)
{
    struct capabilities device = able;

    device.mtu = 3542;
    CHECK_EQUAL(plan_make(&device, &everything, 1, &plan, &error), -EINVAL);
    CHECK_CONTAINS(error.text, "3542 or less");
}

TEST(memif_and_af_packet_carry_jumbo_frames_if_their_buffers_do)
{
    struct capabilities device = {
        .driver = "net_memif", .rx_queues = 9, .tx_queues = 9, .mtu = 1500};

    CHECK_EQUAL(plan_make(&device, &everything, 2, &plan, &error), -EINVAL);
    CHECK_CONTAINS(error.text, "bsize=");
    device.arguments = "role=server,bsize=16384";
    CHECK_EQUAL(plan_make(&device, &everything, 2, &plan, &error), 0);
    CHECK(plan.mtu == 0 && plan.queues == 1);

    device.driver = "net_af_packet";
    device.arguments = "iface=veth0";
    CHECK_EQUAL(plan_make(&device, &everything, 2, &plan, &error), -EINVAL);
    CHECK_CONTAINS(error.text, "framesz=");
    device.arguments = "iface=veth0,blocksz=16384,framesz=16384";
    CHECK_EQUAL(plan_make(&device, &everything, 2, &plan, &error), -EINVAL);
    CHECK_CONTAINS(error.text, "qpairs=2");
    device.rx_queues = device.tx_queues = 2;
    CHECK_EQUAL(plan_make(&device, &everything, 2, &plan, &error), 0);
    CHECK(plan.mtu == 0 && plan.queues == 2 && plan.buffer_size == 16384);
}

TEST(a_vlan_tag_counts_against_the_largest_frame_of_the_device)
{
    struct capabilities device = able;
    struct port_config config = everything;

    config.vlan = 7;
    CHECK_EQUAL(plan_make(&device, &config, 1, &plan, &error), 0);
    CHECK(plan.mtu == 9004 && plan.vlan_filter);
    device.mtu = 9000;
    CHECK_EQUAL(plan_make(&device, &config, 1, &plan, &error), -EINVAL);
    CHECK_CONTAINS(error.text, "and a VLAN tag. Set it to 8996 or less");

    device = (struct capabilities){
        .driver = "net_memif", .arguments = "bsize=9016", .rx_queues = 1, .tx_queues = 1};
    CHECK_EQUAL(plan_make(&device, &config, 1, &plan, &error), -EINVAL);
    CHECK_EQUAL(plan_make(&device, &everything, 1, &plan, &error), 0);
}

TEST(af_xdp_keeps_a_frame_within_a_page_and_every_queue_read)
{
    const struct capabilities device = {
        .driver = "net_af_xdp", .rx_queues = 2, .tx_queues = 2, .mtu = 3542};
    struct port_config config = everything;

    CHECK_EQUAL(plan_make(&device, &config, 2, &plan, &error), -EINVAL);
    CHECK_CONTAINS(error.text, "3506 or less");
    config.mtu = 3506;
    CHECK_EQUAL(plan_make(&device, &config, 2, &plan, &error), 0);
    CHECK(plan.is_xdp && !plan.holds_mbufs);
    CHECK_EQUAL(plan_make(&device, &config, 1, &plan, &error), -EINVAL);
    CHECK_CONTAINS(error.text, "queue_count=1");
}
