#include "tests/unit/drivers/frames.h"

static bool reclaims; /* makes the first wire a NIC that keeps sent mbufs until it is asked */

/* The linker sends the calls here: see meson.build. */
__typeof__(rte_eth_tx_done_cleanup) __wrap_rte_eth_tx_done_cleanup;

int __wrap_rte_eth_tx_done_cleanup(uint16_t device, uint16_t queue, uint32_t most)
{
    return reclaims ? (int)rig_drain(0, queue) : -ENOTSUP;
}

/* Sends until it is refused, and gives how many went. Packet N is filled with N. */
static unsigned saturate(unsigned worker, const struct path *path)
{
    unsigned sent = 0;

    while (rig_send(worker, path, 100, (uint8_t)sent, false))
        CHECK(++sent < 10000);
    return sent;
}

static void open_with_small_pool(void)
{
    rig_begin(1);
    rig_add_ethdev(1);
    rig.config.mbufs = 200;
    rig_open();
    meet(PEER_IP, PEER_MAC);
    CHECK_EQUAL(saturate(0, TO_PEER), 200);
    rig_turn(0);
}

TEST(an_empty_pool_stops_neither_urgent_packets_nor_reception)
{
    open_with_small_pool();
    struct frame frame = udp_frame(0, 100);
    struct frame request = arp_frame(RTE_ARP_OP_REQUEST, PEER_IP, PEER_MAC, OUR_IP);
    struct rte_mbuf *for_the_driver = rte_pktmbuf_alloc(rig.queues[0]->pools.receive);

    CHECK(for_the_driver);
    rte_pktmbuf_free(for_the_driver);
    CHECK_EQUAL(rig.counters[0].tx_no_buffer, 1);
    CHECK(rig_send(0, TO_PEER, 100, 1, true));
    CHECK(net_reserve(rig.queues[0], TO_PEER, true)); /* left unsent, it serves no bulk packet */
    CHECK(!rig_send(0, TO_PEER, 100, 1, false));
    inject(0, &frame);
    inject(0, &request);
    CHECK_EQUAL(rig_turn(0), 1);

    CHECK_EQUAL(rig_drain(0, 0), 202);
    CHECK_EQUAL(saturate(0, TO_PEER), 200);
    CHECK_EQUAL(rig_drops(), 0);
    rig_end();
}

TEST(sent_mbufs_are_reclaimed_while_idle)
{
    reclaims = true;
    open_with_small_pool();
    for (unsigned i = 0; i < 2; i++) {
        rig.now += ETHDEV_TICK;
        rig_turn(0);
    }
    reclaims = false;
    CHECK_EQUAL(saturate(0, TO_PEER), 200);
    rig_end();
}

TEST(a_full_port_pushes_back_and_loses_nothing)
{
    rig_open_ethdev(1, 1);
    unsigned sent = saturate(0, TO_PEER);

    CHECK_EQUAL(sent, WIRE_SIZE - 1 + OUTBOX_BULK);
    CHECK_EQUAL(rig.counters[0].tx_backpressure, 1);
    CHECK(rig_send(0, TO_PEER, 100, (uint8_t)sent++, true));
    /* Slow as it is, a port that keeps taking packets is not stuck. */
    for (unsigned i = 0; i < sent; i++) {
        CHECK_EQUAL(take(0).payload[0], (uint8_t)i);
        rig.now += STUCK_TIMEOUT / 2;
        net_flush(rig.queues[0], rig.now);
    }
    CHECK_EQUAL(rig_drops(), 0);
    rig_end();
}

TEST(a_stuck_port_drops_and_holds_up_no_other)
{
    rig_open_ethdev(1, 1);
    saturate(0, TO_PEER);
    CHECK(rig_send(0, TO_WORKER(0), 100, 1, false));
    rig_turn(0);
    CHECK_EQUAL(rig_turn(0), 1);

    rig.now += STUCK_TIMEOUT;
    rig_turn(0);
    for (unsigned i = 0; i < 5000; i++)
        CHECK(rig_send(0, TO_PEER, 100, 1, false));
    rig_turn(0);
    CHECK_EQUAL(rig.counters[0].drop_port_stuck, OUTBOX_BULK + 5000);

    rig_drain(0, 0);
    CHECK_EQUAL(saturate(0, TO_PEER), WIRE_SIZE - 1 + OUTBOX_BULK);
    rig_end();
}

TEST(a_port_whose_link_is_down_drops_and_announces_its_return)
{
    rig_open_ethdev(1, 1);
    CHECK_EQUAL(rte_eth_dev_set_link_down(rig.wires[0].device), 0);
    net_maintain(rig.net, rig.now);
    for (unsigned i = 0; i < 1000; i++)
        CHECK(rig_send(0, TO_PEER, 100, 1, false));
    rig_turn(0);
    CHECK_EQUAL(rig.counters[0].drop_link_down, 1000);
    CHECK_CONTAINS(rig.log, "is down");

    CHECK_EQUAL(rte_eth_dev_set_link_up(rig.wires[0].device), 0);
    net_maintain(rig.net, rig.now);
    rig.now += ETHDEV_TICK;
    rig_turn(0);
    CHECK_EQUAL(ntohl(take(0).arp.arp_data.arp_tip), OUR_IP);
    rig_end();
}

TEST(backpressure_reaches_a_worker_with_no_queue)
{
    unsigned sent = 0;
    unsigned arrived = 0;

    rig_open_ethdev(2, 1);
    for (unsigned i = 0; i < 50; i++) {
        sent += saturate(1, TO_PEER);
        rig_turn(0);
    }
    CHECK_EQUAL(saturate(1, TO_PEER), 0);
    UNTIL(arrived == sent)
    {
        arrived += rig_drain(0, 0);
        rig_turn(1);
        rig_turn(0);
    }
    CHECK_EQUAL(rig_drops(), 0);
    rig_end();
}

TEST(a_full_loop_pushes_back_only_for_that_worker)
{
    rig_begin(3);
    rig_open();
    unsigned sent = saturate(0, TO_WORKER(1));

    CHECK(rig_send(0, TO_WORKER(2), 100, 1, false));
    for (unsigned arrived = 0; arrived < sent;) {
        rig_turn(0);
        unsigned count = rig_turn(1);

        CHECK(count > 0);
        for (unsigned i = 0; i < count; i++)
            CHECK_EQUAL(rig.got[i].data[0], (uint8_t)arrived++);
    }
    CHECK_EQUAL(rig_turn(2), 1);
    rig_end();
}

TEST(a_flooded_port_starves_no_other)
{
    unsigned from_loop = 0;

    rig_open_ethdev(1, 1);
    struct frame frame = udp_frame(0, 100);

    for (unsigned i = 0; i < 8 * BURST_MAX; i++)
        inject(0, &frame);
    CHECK(rig_send(0, TO_WORKER(0), 100, 1, false));
    net_flush(rig.queues[0], rig.now);
    for (unsigned turn = 0; turn < 2; turn++)
        for (unsigned i = rig_turn(0); i-- > 0;)
            from_loop += rig.got[i].from.port == PORT_LOOP;
    CHECK_EQUAL(from_loop, 1);
    rig_end();
}
