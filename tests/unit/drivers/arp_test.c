#include "tests/unit/drivers/frames.h"

#define OTHER_MAC UINT64_C(0x020000000099)

static void open_without_neighbours(unsigned workers, uint32_t gateway)
{
    rig_begin(workers);
    rig_add_ethdev(workers)->gateway = gateway;
    rig_open();
}

static void check_question(unsigned queue, uint32_t ip)
{
    struct frame frame = take(queue);

    CHECK_EQUAL(ntohs(frame.ethernet.ether_type), RTE_ETHER_TYPE_ARP);
    CHECK_EQUAL(mac_of(&frame.ethernet.dst_addr), 0xffffffffffff);
    CHECK_EQUAL(ntohs(frame.arp.arp_opcode), RTE_ARP_OP_REQUEST);
    CHECK_EQUAL(ntohl(frame.arp.arp_data.arp_sip), OUR_IP);
    CHECK_EQUAL(ntohl(frame.arp.arp_data.arp_tip), ip);
}

static void check_packet(unsigned queue, uint64_t mac, uint8_t fill)
{
    struct frame frame = take(queue);

    CHECK_EQUAL(ntohs(frame.ethernet.ether_type), RTE_ETHER_TYPE_IPV4);
    CHECK_EQUAL(mac_of(&frame.ethernet.dst_addr), mac);
    CHECK_EQUAL(frame.payload[0], fill);
}

static void send_now(unsigned worker, const struct path *path, uint8_t fill)
{
    rig_turn(worker);
    CHECK(rig_send(worker, path, 100, fill, false));
    rig_turn(worker);
}

TEST(an_arp_request_is_answered_and_its_sender_learned)
{
    open_without_neighbours(1, 0);
    struct frame request = arp_frame(RTE_ARP_OP_REQUEST, PEER_IP, PEER_MAC, OUR_IP);

    inject(0, &request);
    send_now(0, TO_PEER, 1);
    struct frame reply = take(0);
    CHECK_EQUAL(mac_of(&reply.ethernet.dst_addr), PEER_MAC);
    CHECK_EQUAL(ntohs(reply.arp.arp_opcode), RTE_ARP_OP_REPLY);
    CHECK_EQUAL(mac_of(&reply.arp.arp_data.arp_sha), our_mac());
    CHECK_EQUAL(ntohl(reply.arp.arp_data.arp_sip), OUR_IP);
    CHECK_EQUAL(ntohl(reply.arp.arp_data.arp_tip), PEER_IP);
    check_packet(0, PEER_MAC, 1);
    rig_end();
}

TEST(an_arp_reply_on_another_workers_queue_teaches_all_workers)
{
    open_without_neighbours(3, 0);
    send_now(1, TO_PEER, 1);
    send_now(1, TO_PEER, 2);
    check_question(1, PEER_IP);
    CHECK_EQUAL(rig_drain(0, 1), 0);

    meet(PEER_IP, PEER_MAC); /* on queue 0 */
    CHECK(rig_send(1, TO_PEER, 100, 3, false));
    rig_turn(1);
    for (uint8_t fill = 1; fill <= 3; fill++)
        check_packet(1, PEER_MAC, fill);
    send_now(2, TO_PEER, 4);
    check_packet(2, PEER_MAC, 4);
    CHECK_EQUAL(rig_drops(), 0);
    rig_end();
}

TEST(a_silent_neighbour_is_asked_again_and_then_given_up)
{
    open_without_neighbours(1, 0);
    for (unsigned i = 0; i < ARP_HELD + 2; i++)
        send_now(0, TO_PEER, 1);
    check_question(0, PEER_IP);
    CHECK_EQUAL(rig.counters[0].drop_unresolved, 2);
    rig.now += ARP_RETRY;
    rig_turn(0);
    check_question(0, PEER_IP);
    rig.now += ARP_TIMEOUT;
    rig_turn(0);
    CHECK_EQUAL(rig.counters[0].drop_unresolved, ARP_HELD + 2);
    CHECK_EQUAL(rig_drain(0, 0), 0);
    rig_end();
}

TEST(many_silent_neighbours_do_not_hide_a_live_one)
{
    open_without_neighbours(1, 0);
    for (unsigned i = 0; i < ARP_QUESTIONS; i++)
        send_now(0, &(struct path){.remote = {IP(10, 0, 0, 100) + i, PEER_PORT}}, 1);
    CHECK_EQUAL(rig_drain(0, 0), ARP_QUESTIONS);
    send_now(0, TO_PEER, 1);
    check_question(0, PEER_IP);
    meet(PEER_IP, PEER_MAC);
    send_now(0, TO_PEER, 2);
    check_packet(0, PEER_MAC, 2);
    rig_end();
}

TEST(a_neighbour_in_use_is_refreshed_and_a_silent_one_expires)
{
    rig_open_ethdev(2, 2);
    rig.now += NEIGHBOUR_REFRESH;
    send_now(0, TO_PEER, 1);
    check_question(0, PEER_IP);
    check_packet(0, PEER_MAC, 1);
    send_now(1, TO_PEER, 2); /* one question serves every worker */
    check_packet(1, PEER_MAC, 2);

    rig.now += NEIGHBOUR_LIFETIME - NEIGHBOUR_REFRESH;
    send_now(0, TO_PEER, 3);
    check_question(0, PEER_IP);
    CHECK_EQUAL(rig_drain(0, 0), 0);
    meet(PEER_IP, OTHER_MAC);
    check_packet(0, OTHER_MAC, 3);
    rig_end();
}

TEST(a_restarted_neighbour_announces_its_new_address)
{
    rig_open_ethdev(1, 1);
    struct frame announcement = arp_frame(RTE_ARP_OP_REQUEST, PEER_IP, OTHER_MAC, PEER_IP);

    inject(0, &announcement);
    send_now(0, TO_PEER, 1);
    check_packet(0, OTHER_MAC, 1);
    CHECK_EQUAL(rig_drops(), 0);
    rig_end();
}

TEST(off_subnet_packets_go_to_the_gateway_or_are_counted)
{
    const struct path far = {.remote = {IP(192, 0, 2, 7), PEER_PORT}};

    open_without_neighbours(1, GATEWAY_IP);
    send_now(0, &far, 1);
    check_question(0, GATEWAY_IP);
    meet(GATEWAY_IP, OTHER_MAC);
    struct frame frame = take(0);
    CHECK_EQUAL(mac_of(&frame.ethernet.dst_addr), OTHER_MAC);
    CHECK_EQUAL(ntohl(frame.ip.dst_addr), far.remote.ip);

    open_without_neighbours(1, 0);
    send_now(0, &far, 1);
    CHECK_EQUAL(rig.counters[0].drop_no_route, 1);
    rig_end();
}

TEST(a_full_neighbour_table_forgets_the_oldest)
{
    static struct neighbours table;
    const unsigned capacity = NEIGHBOUR_SETS * NEIGHBOUR_WAYS;
    bool refresh;

    for (unsigned i = 0; i < 4 * capacity; i++)
        CHECK(neighbours_learn(&table, IP(10, 1, 0, 0) + i, PEER_MAC + i, i, true));
    for (unsigned i = 0; i < 4 * capacity; i++)
        CHECK_EQUAL(neighbours_find(&table, IP(10, 1, 0, 0) + i, SECOND, &refresh),
                    i < 3 * capacity ? 0 : PEER_MAC + i);
}
