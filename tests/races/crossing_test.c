/*
 * Workers that share a NIC with too few queues, so that every ring between them is in use at once:
 * packets cross to the worker that they are for, are relayed to a queue, and go round the loop.
 */
#include <pthread.h>
#include <rte_ethdev.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/heap.h"
#include "drivers/ethdev.h"
#include "drivers/frame.h"
#include "tests/fuzz/heap_pool.h"
#include "tests/unit/unit.h"

#define WORKERS 4
#define QUEUES 2
#define EACH 3000 /* packets that each source makes */
#define OUR_IP 0x0a000001
#define PEER_IP 0x0a000002
#define OUR_MAC UINT64_C(0x020000000001)
#define PEER_MAC UINT64_C(0x020000000002)
#define OUR_PORT 7400

/* What a payload says. Its source is a queue of the NIC, or QUEUES and a worker. */
struct stamp {
    uint32_t source;
    uint32_t number;
};

struct worker {
    pthread_t thread;
    struct net_queue *queue;
    struct counters counters;
    uint32_t made;   /* by its queue of the NIC */
    uint32_t looped; /* and by itself, for other workers and for the peer */
    uint32_t sent;
    uint32_t last[2][QUEUES + WORKERS]; /* numbers that it has received, and transmitted */
    unsigned disorders;
};

static struct net net;
static struct ethdev nic = {.mac = OUR_MAC, .plan.queues = QUEUES, .link_up = true};
static struct worker workers[WORKERS];
/* Only ever relaxed, so that it orders nothing and hides no race. */
static atomic_uint unsettled;

static void settle(unsigned count)
{
    atomic_fetch_sub_explicit(&unsettled, count, memory_order_relaxed);
}

static void check_stamp(struct worker *worker, bool is_transmitted, const void *payload)
{
    struct stamp stamp;

    memcpy(&stamp, payload, sizeof(stamp));
    uint32_t *last = &worker->last[is_transmitted][stamp.source];
    worker->disorders += stamp.number <= *last;
    *last = stamp.number;
    settle(1);
}

static uint16_t nic_receive(void *argument, struct rte_mbuf **packets, uint16_t room)
{
    static struct ethdev peer_nic = {.mac = PEER_MAC};
    static const struct port peer = {.config.address = {PEER_IP, OUR_PORT}, .ethdev = &peer_nic};
    struct worker *worker = argument;
    uint16_t count = 0;

    for (; count < room && worker->made < EACH; count++) {
        struct stamp stamp = {worker->queue->worker, ++worker->made};
        struct rte_mbuf *packet = packets[count] = pools_take(&worker->queue->pools, false);
        memcpy(rte_pktmbuf_append(packet, sizeof(stamp)), &stamp, sizeof(stamp));
        frame_wrap_udp(&peer, 0, packet,
                       (struct address){OUR_IP, OUR_PORT + stamp.number / 3 % WORKERS});
        frame_set_destination(packet, OUR_MAC);
    }
    return count;
}

static uint16_t nic_transmit(void *argument, struct rte_mbuf **packets, uint16_t count)
{
    for (uint16_t i = 0; i < count; i++)
        check_stamp(
            argument, true,
            rte_pktmbuf_mtod_offset(packets[i], void *,
                                    ETHERNET_HEADER_SIZE + IP_HEADER_SIZE + UDP_HEADER_SIZE));
    rte_pktmbuf_free_bulk(packets, count);
    return count;
}

static bool send_next(struct worker *worker, uint32_t *number, struct path path)
{
    uint8_t *payload = *number < EACH ? net_reserve(worker->queue, &path, false) : NULL;

    if (!payload)
        return false;
    memcpy(payload, &(struct stamp){QUEUES + worker->queue->worker, ++*number},
           sizeof(struct stamp));
    net_send(worker->queue, &path, sizeof(struct stamp));
    return true;
}

/* The time stands still, so no packet is given up on, however long a thread waits for a CPU. */
static void *work(void *argument)
{
    struct worker *worker = argument;
    struct datagram got[BURST_MAX];

    while (atomic_load_explicit(&unsettled, memory_order_relaxed)) {
        uint64_t dropped = worker->counters.drop_crossing_full;
        unsigned count = net_receive(worker->queue, got, SECOND);
        settle((unsigned)(worker->counters.drop_crossing_full - dropped));
        for (unsigned i = 0; i < count; i++)
            check_stamp(worker, false, got[i].data);
        count +=
            send_next(worker, &worker->looped,
                      (struct path){{0, LOOP_BASE_PORT + worker->looped % WORKERS}, PORT_LOOP});
        count += send_next(worker, &worker->sent, (struct path){{PEER_IP, OUR_PORT}, 0});
        net_flush(worker->queue, SECOND);
        if (!count)
            net_sleep(worker->queue, MILLISECOND);
    }
    net_receive(worker->queue, got, SECOND); /* which takes back what it lent */
    return NULL;
}

static struct rte_ring *make_ring(unsigned size)
{
    struct rte_ring *ring = heap_aligned((size_t)rte_ring_get_memsize(size));

    CHECK_EQUAL(rte_ring_init(ring, "ring", size, RING_F_SC_DEQ), 0);
    return ring;
}

static void make_queue(unsigned number, struct rte_mempool *pool)
{
    struct net_queue *queue = heap_aligned(sizeof(*queue) + sizeof(queue->lanes[0]));
    struct lane *lane = &queue->lanes[0];

    net.queues[number] = workers[number].queue = queue;
    queue->doorway.crossing = make_ring(CROSSING_RING_SIZE);
    queue->doorway.loop = make_ring(LOOP_RING_SIZE);
    queue->doorway.bell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    queue->net = &net;
    queue->worker = number;
    queue->counters = &workers[number].counters;
    queue->pools = (struct pools){pool, pool, pool};
    queue->loops = heap_zeroed(WORKERS * sizeof(*queue->loops));
    lane->port = &net.ports[0];
    lane->outbox.sink = number < QUEUES ? ethdev_transmit : ethdev_relay;
    lane->relayed.sink = ethdev_transmit;
    lane->outbox.target = lane->relayed.target = lane;
    lane->relay =
        number < QUEUES ? make_ring(RELAY_RING_SIZE) : net.queues[number % QUEUES]->lanes[0].relay;
}

static void make_net(void)
{
    static void *queue_data[QUEUES] = {&workers[0], &workers[1]};
    static void *no_callbacks[QUEUES];
    struct rte_mempool *pool = heap_pool();

    rte_eth_fp_ops[0].rx_pkt_burst = nic_receive;
    rte_eth_fp_ops[0].tx_pkt_burst = nic_transmit;
    rte_eth_fp_ops[0].rxq = rte_eth_fp_ops[0].txq =
        (struct rte_ethdev_qdata){queue_data, no_callbacks};
    net.workers = WORKERS;
    net.port_count = 1;
    net.ports[0] = (struct port){.config.address = {OUR_IP, OUR_PORT},
                                 .netmask = 0xffffff00,
                                 .packet_max = PACKET_MAX,
                                 .ethdev = &nic};
    neighbours_learn(&nic.neighbours, PEER_IP, PEER_MAC, SECOND, true);
    for (unsigned i = 0; i < WORKERS; i++)
        make_queue(i, pool);
    for (unsigned from = 0; from < WORKERS; from++)
        for (unsigned to = 0; to < WORKERS; to++)
            net.queues[from]->loops[to] =
                (struct outbox){.sink = loop_transmit, .target = net.queues[to]};
}

static void free_net(void)
{
    for (unsigned i = 0; i < WORKERS; i++) {
        struct net_queue *queue = net.queues[i];
        close(queue->doorway.bell);
        free(queue->doorway.crossing);
        free(queue->doorway.loop);
        free(i < QUEUES ? queue->lanes[0].relay : NULL);
        free(queue->loops);
        free(queue);
    }
}

TEST(packets_between_workers_keep_their_order_and_are_all_accounted_for)
{
    make_net();
    unsettled = (QUEUES + 2 * WORKERS) * EACH;
    for (unsigned i = 0; i < WORKERS; i++)
        CHECK_EQUAL(pthread_create(&workers[i].thread, NULL, work, &workers[i]), 0);
    for (unsigned i = 0; i < WORKERS; i++)
        pthread_join(workers[i].thread, NULL);
    free_net();
    for (unsigned i = 0; i < WORKERS; i++) {
        CHECK_EQUAL(workers[i].disorders, 0);
        if (i >= QUEUES)
            CHECK_EQUAL(workers[i].counters.tx_crossed, EACH);
    }
    CHECK(workers[0].counters.rx_crossed + workers[1].counters.rx_crossed >= CROSSING_RING_SIZE);
}

static void *learn(void *argument)
{
    for (uint64_t i = 1; i <= EACH; i++)
        neighbours_learn(argument, (uint32_t)(1 + i % 8 * 0x10000), i % 8 + 1, i, true);
    return NULL;
}

/* Eight hosts take turns in the four ways of one set. */
TEST(a_neighbour_that_is_being_replaced_never_gives_anothers_address)
{
    static struct neighbours table;
    pthread_t writers[2];
    unsigned wrong = 0;
    bool refresh;

    for (size_t i = 0; i < ARRAY_LENGTH(writers); i++)
        CHECK_EQUAL(pthread_create(&writers[i], NULL, learn, &table), 0);
    for (uint32_t i = 0; i < 8 * EACH; i++) {
        uint64_t mac = neighbours_find(&table, 1 + i % 8 * 0x10000, 0, &refresh);
        wrong += mac && mac != i % 8 + 1;
    }
    for (size_t i = 0; i < ARRAY_LENGTH(writers); i++)
        pthread_join(writers[i], NULL);
    CHECK_EQUAL(wrong, 0);
}
