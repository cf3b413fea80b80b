#include "drivers/ethdev.h"

#include <rte_dev.h>
#include <rte_devargs.h>
#include <rte_ethdev.h>
#include <stdio.h>

#include "common/heap.h"
#include "common/log.h"
#include "drivers/advice.h"
#include "drivers/frame.h"
#include "drivers/link.h"
#include "drivers/memif.h"
#include "drivers/steering.h"

#define DEFAULT_UDP_PORT 7400 /* for a config's port 0: on an ethdev, every range is free */

static int fail_unknown(const char *name, struct error *error)
{
    char names[220] = "none";
    size_t used = 0;
    uint16_t id;

    RTE_ETH_FOREACH_DEV(id) {
        char other[RTE_ETH_NAME_MAX_LEN];

        if (used < sizeof(names) && rte_eth_dev_get_name_by_port(id, other) == 0)
            used += (size_t)snprintf(names + used, sizeof(names) - used, "%s%s", used ? ", " : "",
                                     other);
    }
    return FAIL(error, -ENODEV,
                "there is no DPDK device '%s'. The devices are: %s. Add it with --vdev, or bind "
                "the NIC to vfio-pci",
                name, names);
}

static int fail_step(const struct port *port, const char *step, int code, struct error *error)
{
    return FAIL(error, code < 0 ? code : -EIO,
                "cannot %s %s: %s. Its driver's log line above may say why", step,
                port->config.device, strerror(abs(code)));
}

/* The driver gives the same code whatever went wrong. */
static int fail_xdp(const struct port *port, int code, struct error *error)
{
    return FAIL(error, code < 0 ? code : -EIO,
                "cannot open the AF_XDP sockets of %s. Check that %s has queue_count queues that "
                "no other program uses and an MTU that allows XDP, that this process has "
                "CAP_NET_RAW, CAP_NET_ADMIN, CAP_BPF and, unless it has an xdp_prog, "
                "CAP_SYS_ADMIN, and that `ulimit -l` allows 32 MiB a queue",
                port->config.device, port->ethdev->interface.name);
}

static const char *arguments_of(const struct rte_eth_dev_info *info)
{
    const struct rte_devargs *devargs = rte_dev_devargs(info->device);

    return devargs ? devargs->args : NULL;
}

static struct capabilities capabilities_of(const struct rte_eth_dev_info *info)
{
    return (struct capabilities){
        .driver = info->driver_name,
        .arguments = arguments_of(info),
        .rx_queues = info->max_rx_queues,
        .tx_queues = info->max_tx_queues,
        .mtu = MIN(info->max_mtu, info->max_rx_pktlen - RTE_ETHER_HDR_LEN - RTE_ETHER_CRC_LEN),
        .rss_types = info->flow_type_rss_offloads,
        .rx_offloads = info->rx_offload_capa,
        .tx_offloads = info->tx_offload_capa,
    };
}

int ethdev_find(struct net *net, struct port *port, struct error *error)
{
    struct rte_eth_dev_info info;
    uint16_t id;

    if (rte_eth_dev_get_port_by_name(port->config.device, &id) != 0)
        return fail_unknown(port->config.device, error);
    for (unsigned i = 0; i < port->index; i++)
        if (net->ports[i].ethdev && net->ports[i].ethdev->id == id)
            return FAIL(error, -EINVAL, "two ports name the device %s. Remove one",
                        port->config.device);
    int result = rte_eth_dev_info_get(id, &info);
    if (result != 0)
        return fail_step(port, "query", result, error);

    struct ethdev *ethdev = port->ethdev = NEW(struct ethdev);
    ethdev->id = id;
    ethdev->is_memif = strcmp(info.driver_name, "net_memif") == 0;
    ethdev->is_borrowed = strcmp(info.driver_name, "net_af_packet") == 0 ||
                          strcmp(info.driver_name, "net_af_xdp") == 0;
    interface_open(&ethdev->interface, info.if_index);
    ethdev->rx_descriptors = RX_DESCRIPTORS;
    ethdev->tx_descriptors = TX_DESCRIPTORS;
    rte_eth_dev_adjust_nb_rx_tx_desc(id, &ethdev->rx_descriptors, &ethdev->tx_descriptors);
    if (port->config.address.port == 0)
        port->config.address.port = DEFAULT_UDP_PORT;

    struct capabilities device = capabilities_of(&info);
    return plan_make(&device, &port->config, net->workers, &ethdev->plan, error);
}

static int configure(const struct net *net, const struct port *port)
{
    struct ethdev *ethdev = port->ethdev;
    const struct plan *plan = &ethdev->plan;
    const struct rte_eth_conf settings = {
        .rxmode.mq_mode = plan->rss_types ? RTE_ETH_MQ_RX_RSS : RTE_ETH_MQ_RX_NONE,
        .rxmode.mtu = plan->mtu,
        .rxmode.offloads =
            plan->rx_offloads | (plan->vlan_filter ? RTE_ETH_RX_OFFLOAD_VLAN_FILTER : 0),
        .txmode.offloads = plan->tx_offloads,
        .rx_adv_conf.rss_conf.rss_hf = plan->rss_types,
    };
    uint16_t queues = (uint16_t)plan->queues;
    int result = rte_eth_dev_configure(ethdev->id, queues, queues, &settings);

    for (uint16_t i = 0; i < queues && result == 0; i++) {
        const struct net_queue *queue = net->queues[i];
        unsigned numa_node = (unsigned)queue->numa_node;
        struct rte_mempool *pool = net->xdp_pools[port->index][i] ?: queue->pools.receive;

        result =
            rte_eth_rx_queue_setup(ethdev->id, i, ethdev->rx_descriptors, numa_node, NULL, pool);
        if (result == 0)
            result = rte_eth_tx_queue_setup(ethdev->id, i, ethdev->tx_descriptors, numa_node, NULL);
    }
    ethdev->configured = result == 0;
    return result;
}

/* A device with no address gets one, and is made promiscuous only if it cannot be told it. */
static void choose_mac(struct ethdev *ethdev)
{
    struct rte_ether_addr mac = {0};

    rte_eth_macaddr_get(ethdev->id, &mac);
    if (!rte_is_valid_assigned_ether_addr(&mac)) {
        rte_eth_random_addr(mac.addr_bytes);
        if (rte_eth_dev_default_mac_addr_set(ethdev->id, &mac) != 0)
            rte_eth_promiscuous_enable(ethdev->id);
    }
    struct reader reader = reader_of(mac.addr_bytes, sizeof(mac.addr_bytes));
    ethdev->mac = read_mac(&reader);
}

/* Worker N with no TX queue sends through the owner of queue N modulo the number of queues. */
static int set_up_lanes(struct net *net, const struct port *port, struct error *error)
{
    unsigned queues = port->ethdev->plan.queues;

    for (unsigned worker = 0; worker < net->workers; worker++) {
        struct net_queue *queue = net->queues[worker];
        struct lane *lane = &queue->lanes[port->index];

        lane->outbox.sink = worker < queues ? ethdev_transmit : ethdev_relay;
        lane->outbox.target = lane;
        lane->relayed.sink = ethdev_transmit;
        lane->relayed.target = lane;
        if (worker >= queues) {
            lane->relay = net->queues[worker % queues]->lanes[port->index].relay;
        } else if (worker + queues < net->workers) {
            lane->relay = packet_ring_create(RELAY_RING_SIZE, queue->numa_node);
            if (!lane->relay)
                return pools_fail(error, "a ring between workers");
        }
    }
    return 0;
}

static int start_device(const struct port *port, struct error *error)
{
    struct ethdev *ethdev = port->ethdev;
    struct rte_eth_dev_info info;
    int result =
        ethdev->is_memif ? rte_eth_dev_info_get(ethdev->id, &info) : rte_eth_dev_start(ethdev->id);

    if (result != 0)
        return fail_step(port, "start", result, error);
    return ethdev->is_memif ? memif_start(ethdev->id, arguments_of(&info), &ethdev->guard, error)
                            : 0;
}

int ethdev_start(struct net *net, struct port *port, struct error *error)
{
    struct ethdev *ethdev = port->ethdev;
    char summary[200];
    int result = configure(net, port);

    if (result != 0)
        return ethdev->plan.is_xdp ? fail_xdp(port, result, error)
                                   : fail_step(port, "configure", result, error);
    choose_mac(ethdev);
    result = set_up_lanes(net, port, error);
    if (result == 0)
        result = start_device(port, error);
    if (result < 0)
        return result;

    if (ethdev->plan.vlan_filter &&
        rte_eth_dev_vlan_filter(ethdev->id, (uint16_t)port->config.vlan, 1) != 0)
        log_warning("%s refused a filter for VLAN %u, and may not receive it. For a virtual "
                    "function, allow that VLAN on its host",
                    port->config.device, port->config.vlan);
    if (ethdev->plan.flow_steering)
        ethdev->plan.flow_steering = steering_install(
            ethdev->id, port->config.vlan, port->config.address, net->workers, ethdev->plan.queues);
    plan_describe(&ethdev->plan, net->workers, summary, sizeof(summary));
    log_info("port %s on %s: %s", address_format(port->config.address).text, port->config.device,
             summary);
    advice_give(net, port);
    link_follow(port);
    if (!atomic_load(&ethdev->link_up) && !ethdev->is_memif)
        log_info("%s has no link yet", port->config.device);
    return 0;
}

void ethdev_close(struct net *net, struct port *port)
{
    struct ethdev *ethdev = port->ethdev;

    /* A device that was never configured holds no mbuf, and is left for eal_stop(). */
    if (ethdev->configured && ethdev->is_memif) {
        memif_close(ethdev->id);
    } else if (ethdev->configured) {
        if (ethdev->plan.flow_steering)
            steering_remove(ethdev->id);
        rte_eth_dev_stop(ethdev->id);
        rte_eth_dev_close(ethdev->id);
    }
    for (unsigned worker = 0; worker < net->workers; worker++) {
        struct lane *lane = &net->queues[worker]->lanes[port->index];

        arp_clear(&lane->questions);
        outbox_clear(&lane->relayed);
        if (worker < ethdev->plan.queues)
            packet_ring_free(lane->relay);
    }
    interface_close(&ethdev->interface);
    free(ethdev);
    port->ethdev = NULL;
}
