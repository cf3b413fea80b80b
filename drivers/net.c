/* Opens, maintains and closes a net. */
#include "drivers/net.h"

#include <rte_lcore.h>
#include <rte_malloc.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/heap.h"
#include "drivers/ethdev.h"
#include "drivers/frame.h"
#include "drivers/ingest_ports.h"
#include "drivers/link.h"
#include "drivers/port.h"
#include "drivers/socket.h"

static int check_subnet(const struct port *port, struct error *error)
{
    const struct port_config *config = &port->config;

    if (config->prefix < 1 || config->prefix > 32)
        return FAIL(error, -EINVAL, "%s needs a prefix from 1 to 32, such as 24", config->device);
    if (ip_is_loopback(config->address.ip))
        return FAIL(error, -EINVAL, "%s cannot have a loopback address. Give it one on its subnet",
                    config->device);
    if (config->gateway &&
        (!port_has_on_subnet(port, config->gateway) || config->gateway == config->address.ip))
        return FAIL(error, -EINVAL, "the gateway of %s must be another host on its subnet",
                    config->device);
    return 0;
}

static int check_port(const struct net *net, const struct port *port, struct error *error)
{
    const struct port_config *config = &port->config;
    struct address_text name = address_format(config->address);

    if (!ip_is_unicast(config->address.ip))
        return FAIL(error, -EINVAL,
                    "peers cannot be told to use %s. Give the port one host's address", name.text);
    if (config->address.port + net->workers - 1 > UINT16_MAX)
        return FAIL(error, -EINVAL, "%s leaves no UDP ports for %u workers. Choose a lower one",
                    name.text, net->workers);
    if (config->mtu < MTU_MIN || config->mtu > MTU_MAX)
        return FAIL(error, -EINVAL, "the mtu of %s is %u, and must be from %u to %u", name.text,
                    config->mtu, MTU_MIN, MTU_MAX);
    if (config->vlan && (!config->device[0] || config->vlan >= VLAN_ID_MASK))
        return FAIL(error, -EINVAL, "the vlan of %s must be from 1 to 4094, and needs a device",
                    name.text);
    return config->device[0] ? check_subnet(port, error) : 0;
}

static int add_port(struct net *net, const struct port_config *config, struct error *error)
{
    struct port *port = &net->ports[net->port_count];

    *port = (struct port){
        .config = *config,
        .index = (uint16_t)net->port_count++,
        .network = network_id(config->network),
        .netmask = (uint32_t)(UINT64_MAX << (32 - MIN(config->prefix, 32))),
        .packet_max = MIN(config->mtu - IP_HEADER_SIZE - UDP_HEADER_SIZE, PACKET_MAX),
    };
    int result = check_port(net, port, error);
    if (result < 0)
        return result;

    for (unsigned worker = 0; worker < net->workers; worker++)
        net->queues[worker]->lanes[port->index].port = port;
    net->has_ethdev |= config->device[0] != '\0';
    result = config->device[0] ? ethdev_find(net, port, error) : socket_open(net, port, error);
    port->address_text = address_format(port->config.address);
    return result;
}

static int numa_node_of(unsigned lcore)
{
    unsigned numa_node = lcore < RTE_MAX_LCORE ? rte_lcore_to_socket_id(lcore) : 0;

    /* An lcore that floats over several nodes has none. Without hugepages, all memory is on 0. */
    return numa_node < RTE_MAX_NUMA_NODES && rte_eal_has_hugepages() ? (int)numa_node : 0;
}

static int add_queue(struct net *net, const struct net_config *config, unsigned worker,
                     struct error *error)
{
    int numa_node = numa_node_of(config->lcores[worker]);
    size_t size = sizeof(struct net_queue) + config->port_count * sizeof(struct lane);
    struct net_queue *queue = rte_zmalloc_socket(NULL, size, RTE_CACHE_LINE_SIZE, numa_node);

    if (!queue)
        return pools_fail(error, "a worker's queue");
    net->queues[worker] = queue;
    queue->net = net;
    queue->worker = worker;
    queue->lcore = config->lcores[worker];
    queue->numa_node = numa_node;
    queue->doorway.bell = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (queue->doorway.bell < 0)
        return FAIL(error, -EMFILE, "cannot make an eventfd: %s. Raise ulimit -n", strerror(errno));
    queue->doorway.crossing = packet_ring_create(CROSSING_RING_SIZE, numa_node);
    queue->doorway.loop = packet_ring_create(LOOP_RING_SIZE, numa_node);
    queue->loops = rte_calloc_socket(NULL, net->workers, sizeof(struct outbox), 0, numa_node);
    if (!queue->doorway.crossing || !queue->doorway.loop || !queue->loops)
        return pools_fail(error, "a worker's rings");
    return 0;
}

static void join_workers(struct net *net)
{
    for (unsigned from = 0; from < net->workers; from++) {
        for (unsigned to = 0; to < net->workers; to++) {
            net->queues[from]->loops[to].sink = loop_transmit;
            net->queues[from]->loops[to].target = net->queues[to];
        }
    }
}

static int build(struct net *net, const struct net_config *config, struct error *error)
{
    int result = 0;

    for (unsigned worker = 0; worker < net->workers && result == 0; worker++)
        result = add_queue(net, config, worker, error);
    for (unsigned i = 0; i < config->port_count && result == 0; i++)
        result = add_port(net, &config->ports[i], error);
    if (result == 0)
        result = ingest_ports_open(net, config, error);
    if (result == 0)
        result = pools_create(net, config->mbufs, error);
    for (unsigned i = 0; i < net->port_count && result == 0; i++)
        if (net->ports[i].ethdev)
            result = ethdev_start(net, &net->ports[i], error);
    if (result == 0)
        join_workers(net);
    return result;
}

int net_open(const struct net_config *config, struct net **opened, struct error *error)
{
    if (config->workers < 1 || config->workers > WORKERS_MAX)
        return FAIL(error, -EINVAL,
                    "a node has from 1 to %u workers, not %u. Change -l or --lcores", WORKERS_MAX,
                    config->workers);
    if (config->port_count > PORTS_MAX)
        return FAIL(error, -EINVAL, "a node has at most %u ports", PORTS_MAX);

    struct net *net = NEW(struct net);
    net->workers = config->workers;
    int result = build(net, config, error);
    if (result < 0) {
        net_close(net);
        return result;
    }
    *opened = net;
    return 0;
}

static void free_queue(struct net_queue *queue)
{
    for (unsigned i = 0; i < queue->net->port_count; i++)
        outbox_clear(&queue->lanes[i].outbox);
    for (unsigned to = 0; queue->loops && to < queue->net->workers; to++)
        outbox_clear(&queue->loops[to]);
    rte_pktmbuf_free_bulk(queue->lent, queue->lent_count);
    rte_pktmbuf_free(queue->reserved);
    packet_ring_free(queue->doorway.crossing);
    packet_ring_free(queue->doorway.loop);
    if (queue->doorway.bell >= 0)
        close(queue->doorway.bell);
    rte_free(queue->loops);
    rte_free(queue);
}

/* Also undoes a net_open() that failed at any step. Pools go last: all the rest holds mbufs. */
void net_close(struct net *net)
{
    if (!net)
        return;
    ingest_ports_close(net);
    for (unsigned i = 0; i < net->port_count; i++) {
        if (net->ports[i].ethdev)
            ethdev_close(net, &net->ports[i]);
        else
            socket_close(net, &net->ports[i]);
    }
    for (unsigned worker = 0; worker < net->workers && net->queues[worker]; worker++)
        free_queue(net->queues[worker]);
    pools_free(net);
    free(net);
}

void net_maintain(struct net *net, uint64_t now)
{
    for (unsigned i = 0; i < net->port_count; i++)
        if (net->ports[i].ethdev)
            link_follow(&net->ports[i]);
}

struct net_queue *net_queue_claim(struct net *net, unsigned worker, struct counters *counters)
{
    INVARIANT(worker < net->workers);
    net->queues[worker]->counters = counters;
    return net->queues[worker];
}

bool net_has_ethdev(const struct net *net)
{
    return net->has_ethdev;
}
