#include <pthread.h>

#include "common/clock.h"
#include "common/text.h"
#include "tests/unit/drivers/frames.h"

#define NO_PORT (-1)
#define LONG_SLEEP (30 * SECOND)
#define ROUND_TRIPS 5000

static int route(uint32_t ip, uint32_t network)
{
    const struct contact contact = {.address = {ip, PEER_PORT}, .network = network};
    struct path path;

    if (!net_route(rig.net, &contact, &path))
        return NO_PORT;
    CHECK(address_equal(path.remote, contact.address));
    return path.port;
}

static void check_refused(const char *part)
{
    CHECK(net_open(&rig.config, &rig.net, &rig.error) < 0);
    CHECK_CONTAINS(rig.error.text, part);
}

TEST(a_route_prefers_a_subnet_then_a_gateway_and_keeps_to_its_network)
{
    rig_begin(1);
    rig_add_socket();
    rig_add_ethdev(1)->gateway = GATEWAY_IP;
    rig_add_ethdev(1)->address.ip = IP(10, 0, 1, 1);
    struct port_config *private = rig_add_ethdev(1);
    private->address.ip = IP(10, 0, 2, 1);
    TEXT_COPY(private->network, "pair");
    rig_open();

    CHECK_EQUAL(route(LOCALHOST, 0), 0);
    CHECK_EQUAL(route(IP(192, 0, 2, 1), 0), 1);
    CHECK_EQUAL(route(IP(10, 0, 1, 2), 0), 2);
    CHECK_EQUAL(route(IP(10, 0, 2, 2), 0), 1);
    CHECK_EQUAL(route(IP(10, 0, 2, 2), network_id("pair")), 3);
    CHECK_EQUAL(route(IP(10, 0, 2, 2), NETWORK_ANY), 3);
    CHECK_EQUAL(route(IP(10, 0, 2, 2), network_id("other")), NO_PORT);
    CHECK_EQUAL(route(IP(10, 0, 1, 2), network_id("pair")), NO_PORT);
    CHECK_EQUAL(route(IP(224, 0, 0, 1), 0), NO_PORT);

    struct contacts contacts;
    net_contacts(rig.net, &contacts);
    CHECK(contacts.count == 4 && contacts.items[3].network == network_id("pair"));
    rig_end();
}

TEST(a_loopback_socket_routes_only_loopback)
{
    rig_begin(1);
    rig_add_socket();
    rig_open();
    CHECK_EQUAL(route(IP(127, 0, 0, 2), NETWORK_ANY), 0);
    CHECK_EQUAL(route(PEER_IP, NETWORK_ANY), NO_PORT);
    CHECK(!net_has_ethdev(rig.net));
    rig_end();
}

TEST(an_unknown_device_is_refused_with_those_there_are)
{
    rig_begin(1);
    const char *known = rig_add_ethdev(1)->device;

    TEXT_COPY(rig_add_socket()->device, "0000:3b:00.0");
    rig.config.ports[1].address.ip = OUR_IP;
    rig.config.ports[1].prefix = 24;
    check_refused("no DPDK device '0000:3b:00.0'");
    CHECK_CONTAINS(rig.error.text, known);
    rig_end();
}

TEST(a_port_that_cannot_work_is_refused_with_the_cause)
{
    rig_begin(2);
    struct port_config *port = rig_add_ethdev(1);
    const struct port_config good = *port;

    port->gateway = IP(10, 9, 9, 9);
    check_refused("gateway");
    *port = good;
    port->prefix = 0;
    check_refused("prefix");
    *port = good;
    port->mtu = 9001;
    check_refused("mtu");
    *port = good;
    port->address.port = UINT16_MAX;
    check_refused("no UDP ports");
    *port = good;
    port->address.ip = 0;
    check_refused("0.0.0.0");
    *port = good;
    rig.config.mbufs = 100000;
    check_refused("with -m");
    *rig_add_socket() = good;
    check_refused("two ports");
    rig_end();
}

TEST(a_packet_beyond_the_mtu_is_counted)
{
    rig_begin(1);
    rig_add_ethdev(1)->mtu = 1500;
    rig_open();
    CHECK_EQUAL(net_packet_max(rig.net, 0), 1472);
    CHECK(rig_send(0, TO_PEER, 1473, 1, false));
    CHECK_EQUAL(rig.counters[0].drop_oversized_packet, 1);
    rig_end();
}

TEST(the_loop_reaches_every_worker_and_names_the_sender)
{
    rig_begin(2);
    rig_open();
    CHECK_EQUAL(net_packet_max(rig.net, PORT_LOOP), PACKET_MAX);
    for (unsigned worker = 0; worker < 2; worker++) {
        CHECK(rig_send(1, TO_WORKER(worker), PACKET_MAX, 7, false));
        net_flush(rig.queues[1], rig.now);
        CHECK_EQUAL(rig_turn(worker), 1);
        CHECK(rig.got[0].length == PACKET_MAX && rig.got[0].data[PACKET_MAX - 1] == 7);
        CHECK(rig.got[0].from.port == PORT_LOOP &&
              rig.got[0].from.remote.port == LOOP_BASE_PORT + 1);
    }
    CHECK(rig_send(1, TO_WORKER(2), 1, 7, false));
    CHECK_EQUAL(rig.counters[1].drop_udp_port, 1);
    rig_end();
}

TEST(a_wake_before_the_sleep_ends_it)
{
    rig_begin(1);
    rig_open();
    uint64_t start = clock_now();

    net_wake(rig.net, 0);
    net_sleep(rig.queues[0], LONG_SLEEP);
    CHECK(clock_now() - start < LONG_SLEEP);
    start = clock_now();
    net_sleep(rig.queues[0], MILLISECOND);
    CHECK(clock_now() - start >= MILLISECOND);
    rig_end();
}

/* Returns each packet, and sleeps in between, so that one lost wake costs a LONG_SLEEP. */
static void *bounce(void *argument)
{
    struct net_queue *queue = argument;
    struct datagram datagrams[BURST_MAX];

    for (unsigned trips = 0; trips < ROUND_TRIPS; trips++) {
        while (net_receive(queue, datagrams, SECOND) == 0)
            net_sleep(queue, LONG_SLEEP);
        INVARIANT(rig_send(queue->worker, &datagrams[0].from, 1, 1, false));
        net_flush(queue, SECOND);
    }
    return NULL;
}

TEST(sleeping_workers_never_miss_each_others_packets)
{
    uint64_t start = clock_now();
    pthread_t other;

    rig_begin(2);
    rig_open();
    CHECK(rig_send(0, TO_WORKER(1), 1, 1, false));
    net_flush(rig.queues[0], rig.now);
    CHECK_EQUAL(pthread_create(&other, NULL, bounce, rig.queues[1]), 0);
    bounce(rig.queues[0]);
    CHECK_EQUAL(pthread_join(other, NULL), 0);
    CHECK(clock_now() - start < LONG_SLEEP);
    rig_end();
}
