#include <rte_flow.h>

#include "tests/unit/drivers/frames.h"

/* The NIC's rule table. While it has no room, the real device answers. */
static struct {
    unsigned room;
    unsigned count;
    uint16_t vlan;
    uint16_t ports[RIG_WORKERS];
    uint16_t queues[RIG_WORKERS];
} rules;

/* The linker sends the calls here: see meson.build. */
__typeof__(rte_flow_create) __real_rte_flow_create, __wrap_rte_flow_create;

struct rte_flow *__wrap_rte_flow_create(uint16_t device, const struct rte_flow_attr *attributes,
                                        const struct rte_flow_item *pattern,
                                        const struct rte_flow_action *actions,
                                        struct rte_flow_error *error)
{
    if (rules.count == rules.room)
        return __real_rte_flow_create(device, attributes, pattern, actions, error);
    if (pattern[1].type == RTE_FLOW_ITEM_TYPE_VLAN)
        rules.vlan = ntohs(((const struct rte_vlan_hdr *)(++pattern)->spec)->vlan_tci);
    CHECK(pattern[2].type == RTE_FLOW_ITEM_TYPE_UDP && actions->type == RTE_FLOW_ACTION_TYPE_QUEUE);
    rules.ports[rules.count] = ntohs(((const struct rte_udp_hdr *)pattern[2].spec)->dst_port);
    rules.queues[rules.count++] = ((const struct rte_flow_action_queue *)actions->conf)->index;
    return (struct rte_flow *)&rules;
}

static void open_with_rules(unsigned room, bool wanted)
{
    rules.room = room;
    rules.count = 0;
    rig_begin(3);
    rig_add_ethdev(3)->flow_steering = wanted;
    rig_open();
    rules.room = rules.count;
}

TEST(a_nic_with_rte_flow_steers_each_udp_port_to_its_queue)
{
    open_with_rules(3, true);
    for (unsigned i = 0; i < 3; i++)
        CHECK(rules.ports[i] == OUR_PORT + i && rules.queues[i] == i);
    CHECK_CONTAINS(rig.log, "steering by rte_flow");

    open_with_rules(2, true);
    CHECK_CONTAINS(rig.log, "steering in software");
    open_with_rules(3, false);
    CHECK_EQUAL(rules.count, 0);
    rig_end();
}

TEST(the_rules_of_a_vlan_port_match_its_tag)
{
    rules.room = 2;
    rules.count = 0;
    rig_begin(2);
    rig_add_ethdev(2)->vlan = 7;
    rig_open();
    CHECK(rules.count == 2 && rules.vlan == 7 && rules.ports[1] == OUR_PORT + 1);
    rig_end();
}

TEST(a_nic_with_no_rss_or_rte_flow_starts_and_packets_cross_one_ring)
{
    static const unsigned workers[] = {2, 2, 0, 1, 2, 0};

    rig_open_ethdev(3, 3);
    const char *line = strstr(rig.log, "steering in software");
    CHECK(line && !strstr(line + 1, "steering"));

    for (size_t i = 0; i < ARRAY_LENGTH(workers); i++) {
        struct frame frame = udp_frame(workers[i], 10 + i);
        inject(0, &frame);
    }
    CHECK_EQUAL(rig_turn(0), 2);
    CHECK_EQUAL(rig_turn(1), 1);
    CHECK_EQUAL(rig_turn(2), 3);
    CHECK(rig.got[0].length == 10 && rig.got[1].length == 11 && rig.got[2].length == 14);
    CHECK(address_equal(rig.got[2].from.remote, TO_PEER->remote) && rig.got[2].from.port == 0);
    CHECK_EQUAL(rig.counters[0].rx_crossed, 4);
    rig_end();
}

TEST(a_nic_with_fewer_queues_than_workers_serves_them_all)
{
    rig_open_ethdev(4, 2);
    CHECK_CONTAINS(rig.log, "queues for 2 of 4 workers");
    for (unsigned worker = 2; worker < 4; worker++) {
        struct frame frame = udp_frame(worker, 100);

        inject(0, &frame);
        rig_turn(0);
        CHECK_EQUAL(rig_turn(worker), 1);
        CHECK(rig_send(worker, &rig.got[0].from, 100, 1, false));
        rig_turn(worker);
        rig_turn(worker - 2);
        CHECK_EQUAL(ntohs(take(worker - 2).udp.src_port), OUR_PORT + worker);
        CHECK_EQUAL(rig.counters[worker].tx_crossed, 1);
    }
    rig_end();
}

TEST(a_worker_that_hangs_does_not_stop_the_queue_that_it_shares)
{
    rig_open_ethdev(2, 1);
    struct frame theirs = udp_frame(1, 100);
    struct frame ours = udp_frame(0, 100);

    for (unsigned i = 0; i < CROSSING_RING_SIZE + 9; i++) {
        inject(0, &theirs);
        inject(0, &ours);
        CHECK_EQUAL(rig_turn(0), 1);
    }
    CHECK_EQUAL(rig.counters[0].drop_crossing_full, 10);
    rig_end();
}
