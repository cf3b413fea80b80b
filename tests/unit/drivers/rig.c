#include "tests/unit/drivers/rig.h"

#include <rte_eth_ring.h>
#include <sched.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/log.h"
#include "drivers/eal.h"
#include "tests/unit/drivers/frames.h"

#define POOL_SIZE 2047

struct rig rig;

static void keep_line(void *argument, enum log_level level, const char *text)
{
    size_t used = strlen(rig.log);

    (void)snprintf(rig.log + used, sizeof(rig.log) - used, "%s\n", text);
}

static void start_eal(void)
{
    static char *arguments[] = {"drivers_test", "--no-huge",      "-m",       "256", "--no-pci",
                                "--no-shconf",  "--no-telemetry", "--lcores", NULL};
    static char lcores[32];

    (void)snprintf(lcores, sizeof(lcores), "0@%d", sched_getcpu());
    arguments[ARRAY_LENGTH(arguments) - 1] = lcores;

    /* The EAL pins this thread, and its children would inherit that. */
    cpu_set_t cpus;
    CHECK_EQUAL(sched_getaffinity(0, sizeof(cpus), &cpus), 0);
    CHECK(eal_start(ARRAY_LENGTH(arguments), arguments, &rig.error) >= 0);
    CHECK_EQUAL(sched_setaffinity(0, sizeof(cpus), &cpus), 0);

    rig.pool =
        rte_pktmbuf_pool_create("test", POOL_SIZE, 0, 0, RTE_PKTMBUF_HEADROOM + BUFFER_SIZE, 0);
    CHECK(rig.pool);
    log_set_level(LOG_LEVEL_INFO);
    log_redirect(keep_line, NULL);
}

static void clear(void)
{
    /* What is on the wires belongs to the net's pools, so it goes first. */
    for (unsigned port = 0; port < PORTS_MAX; port++)
        for (unsigned queue = 0; queue < RIG_WORKERS && rig.wires[port].out[queue]; queue++)
            rig_drain(port, queue);
    net_close(rig.net);
    for (unsigned port = 0; port < PORTS_MAX; port++) {
        struct wire *wire = &rig.wires[port];

        if (wire->in[0] && rte_eth_dev_is_valid_port(wire->device))
            rte_eth_dev_close(wire->device);
        for (unsigned queue = 0; queue < RIG_WORKERS; queue++) {
            packet_ring_free(wire->in[queue]);
            packet_ring_free(wire->out[queue]);
        }
    }
    rig = (struct rig){.pool = rig.pool, .now = SECOND};
}

void rig_begin(unsigned workers)
{
    if (!rig.pool)
        start_eal();
    clear();
    rig.config.workers = workers;
}

void rig_end(void)
{
    clear();
    CHECK_EQUAL(rte_mempool_avail_count(rig.pool), POOL_SIZE);
}

struct port_config *rig_add_ethdev(unsigned queues)
{
    static unsigned serial;
    struct wire *wire = &rig.wires[rig.config.port_count];
    struct port_config *config = &rig.config.ports[rig.config.port_count++];
    char name[16];

    for (unsigned i = 0; i < queues; i++) {
        wire->in[i] = packet_ring_create(2 * WIRE_SIZE, 0);
        wire->out[i] = packet_ring_create(WIRE_SIZE, 0);
    }
    (void)snprintf(name, sizeof(name), "wire%u", serial++);
    int device = rte_eth_from_rings(name, wire->in, queues, wire->out, queues, 0);
    CHECK(device >= 0);
    wire->device = (uint16_t)device;

    *config = (struct port_config){
        .address = {OUR_IP, OUR_PORT},
        .prefix = 24,
        .mtu = MTU_MAX,
        .flow_steering = true,
        .rx_checksum_offload = true,
        .tx_checksum_offload = true,
    };
    CHECK_EQUAL(rte_eth_dev_get_name_by_port(wire->device, config->device), 0);
    return config;
}

struct port_config *rig_add_socket(void)
{
    struct port_config *config = &rig.config.ports[rig.config.port_count++];

    *config = (struct port_config){.address.ip = LOCALHOST, .mtu = MTU_MAX};
    return config;
}

void rig_open(void)
{
    if (net_open(&rig.config, &rig.net, &rig.error) < 0)
        unit_fail(__FILE__, __LINE__, "%s", rig.error.text);
    for (unsigned worker = 0; worker < rig.config.workers; worker++) {
        rig.queues[worker] = net_queue_claim(rig.net, worker, &rig.counters[worker]);
        net_flush(rig.queues[worker], rig.now);
    }
    for (unsigned port = 0; port < rig.config.port_count; port++)
        if (rig.wires[port].out[0])
            CHECK_EQUAL(rig_drain(port, 0), 1);
    memset(rig.counters, 0, sizeof(rig.counters));
}

void rig_open_ethdev(unsigned workers, unsigned queues)
{
    rig_begin(workers);
    rig_add_ethdev(queues);
    rig_open();
    meet(PEER_IP, PEER_MAC);
}

unsigned rig_turn(unsigned worker)
{
    unsigned count = net_receive(rig.queues[worker], rig.got, rig.now);

    net_flush(rig.queues[worker], rig.now);
    return count;
}

bool rig_send(unsigned worker, const struct path *path, size_t length, uint8_t fill, bool urgent)
{
    uint8_t *payload = net_reserve(rig.queues[worker], path, urgent);

    if (!payload)
        return false;
    memset(payload, fill, length);
    net_send(rig.queues[worker], path, length);
    return true;
}

unsigned rig_drain(unsigned port, unsigned queue)
{
    unsigned count = 0;

    for (void *packet; rte_ring_dequeue(rig.wires[port].out[queue], &packet) == 0; count++)
        rte_pktmbuf_free(packet);
    return count;
}

uint64_t rig_drops(void)
{
    uint64_t sum = 0;

    for (unsigned worker = 0; worker < RIG_WORKERS; worker++) {
#define X(name, help) sum += strncmp(#name, "drop_", 5) == 0 ? rig.counters[worker].name : 0;
        PORT_COUNTERS(X)
#undef X
    }
    return sum;
}

uint64_t rig_deadline(void)
{
    return clock_now() + 20 * SECOND;
}

void rig_check(uint64_t deadline)
{
    if (clock_now() > deadline)
        unit_fail(__FILE__, __LINE__, "the awaited condition never held");
}
