#include <netinet/in.h>
#include <poll.h>
#include <unistd.h>

#include "common/clock.h"
#include "drivers/socket.h"
#include "tests/unit/drivers/rig.h"

static struct path path_to(unsigned worker)
{
    struct contacts contacts;

    net_contacts(rig.net, &contacts);
    contacts.items[0].address.port += worker;
    return (struct path){.remote = contacts.items[0].address};
}

static void open_socket(unsigned workers)
{
    rig_begin(workers);
    rig_add_socket();
    rig_open();
}

/* Sends from a socket of the test's own, and waits until the worker's socket has it. */
static void send_from_outside(unsigned worker, size_t length)
{
    static const uint8_t payload[2 * PACKET_MAX];
    const struct sockaddr_in to = {.sin_family = AF_INET,
                                   .sin_port = htons(path_to(worker).remote.port),
                                   .sin_addr.s_addr = htonl(LOCALHOST)};
    struct lane *lane = &rig.queues[worker]->lanes[0];
    struct pollfd watched = {.fd = socket_watch(lane->socket), .events = POLLIN};
    int file = socket(AF_INET, SOCK_DGRAM, 0);

    CHECK_EQUAL(rig_turn(worker), 0);
    CHECK_EQUAL(sendto(file, payload, length, 0, (const struct sockaddr *)&to, sizeof(to)), length);
    close(file);
    CHECK_EQUAL(poll(&watched, 1, 20000), 1);
}

TEST(port_zero_gives_each_worker_a_socket_in_one_range)
{
    open_socket(4);
    CHECK(path_to(0).remote.port != 0);
    for (unsigned worker = 0; worker < 4; worker++) {
        struct path path = path_to(worker);
        unsigned arrived = 0;

        for (unsigned i = 0; i < 12; i++)
            CHECK(rig_send(1, &path, PACKET_MAX, (uint8_t)i, false));
        net_flush(rig.queues[1], rig.now);
        UNTIL(arrived == 12)
        {
            for (unsigned count = rig_turn(worker), i = 0; i < count; i++) {
                CHECK_EQUAL(rig.got[i].length, PACKET_MAX);
                CHECK_EQUAL(rig.got[i].data[PACKET_MAX - 1], arrived++);
                CHECK(address_equal(rig.got[i].from.remote, path_to(1).remote));
            }
        }
    }
    rig_end();
}

TEST(a_udp_port_in_use_is_refused_with_the_cure)
{
    struct net *second;

    open_socket(2);
    rig.config.ports[0].address = path_to(1).remote;
    CHECK_EQUAL(net_open(&rig.config, &second, &rig.error), -EADDRINUSE);
    CHECK_CONTAINS(rig.error.text, "Choose another UDP port");
    rig_end();
}

TEST(an_oversized_datagram_is_counted_and_not_cut)
{
    open_socket(1);
    send_from_outside(0, PACKET_MAX + 1);
    CHECK_EQUAL(rig_turn(0), 0);
    CHECK_EQUAL(rig.counters[0].drop_oversized_packet, 1);
    rig_end();
}

TEST(a_packet_that_the_kernel_refuses_holds_up_no_other)
{
    open_socket(1);
    struct path path = path_to(0);

    CHECK(rig_send(0, &(struct path){.remote = {LOCALHOST, 0}}, 10, 1, false));
    CHECK(rig_send(0, &path, 10, 2, false));
    UNTIL(rig_turn(0) == 1)
    continue;
    CHECK_EQUAL(rig.counters[0].drop_send_error, 1);
    rig_end();
}

TEST(beside_an_ethdev_an_idle_socket_is_seldom_read_but_ends_a_sleep)
{
    rig_begin(1);
    rig_add_socket();
    rig_add_ethdev(1);
    rig_open();

    send_from_outside(0, 10);
    CHECK_EQUAL(rig_turn(0), 0);
    rig.now += SOCKET_SILENT_POLL;
    CHECK_EQUAL(rig_turn(0), 1);
    CHECK_EQUAL(rig_turn(0), 0);
    send_from_outside(0, 10);
    CHECK_EQUAL(rig_turn(0), 0);
    rig.now += SOCKET_IDLE_POLL;
    CHECK_EQUAL(rig_turn(0), 1);

    uint64_t start = clock_now();
    send_from_outside(0, 10);
    net_sleep(rig.queues[0], 30 * SECOND);
    CHECK(clock_now() - start < 30 * SECOND);
    CHECK_EQUAL(rig_turn(0), 1);
    rig_end();
}
