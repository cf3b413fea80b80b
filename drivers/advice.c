#include "drivers/advice.h"

#include <rte_ethdev.h>
#include <rte_lcore.h>

#include "common/log.h"
#include "drivers/ethdev.h"

/* A virtual device reports the node of whichever thread made it, which says nothing. */
static int numa_node_of(const struct ethdev *ethdev)
{
    if (ethdev->is_borrowed)
        return interface_numa_node(&ethdev->interface);
    return ethdev->is_memif ? -1 : rte_eth_dev_socket_id(ethdev->id);
}

static void advise_on_numa(const struct net *net, const struct port *port)
{
    int near = numa_node_of(port->ethdev);

    for (unsigned worker = 0; near >= 0 && worker < net->workers; worker++) {
        unsigned lcore = net->queues[worker]->lcore;
        unsigned node = lcore < RTE_MAX_LCORE ? rte_lcore_to_socket_id(lcore) : UINT32_MAX;

        if (node < RTE_MAX_NUMA_NODES && node != (unsigned)near)
            log_warning("worker %u is on NUMA node %u and %s is on node %d, so its packets cross "
                        "between them. Give -l CPUs from /sys/devices/system/node/node%d/cpulist",
                        worker, node, port->config.device, near, near);
    }
}

static void advise_on_xdp(const struct port *port)
{
    const struct interface *interface = &port->ethdev->interface;
    unsigned queues = interface_rx_queues(interface);
    unsigned read = port->ethdev->plan.queues;

    if (queues > read)
        log_warning("%s has %u RX queues and %s reads %u, so frames on the others go to the "
                    "kernel. Run `ethtool -L %s combined %u`, or steer this port's frames",
                    interface->name, queues, port->config.device, read, interface->name, read);
    if (port->config.vlan && interface_strips_vlans(interface))
        log_warning("%s strips VLAN tags, and AF_XDP is not told them, so %s may drop every "
                    "frame. Run `ethtool -K %s rxvlan off`",
                    interface->name, port->config.device, interface->name);
}

void advice_give(const struct net *net, const struct port *port)
{
    const struct interface *interface = &port->ethdev->interface;
    unsigned mtu = interface_mtu(interface);

    advise_on_numa(net, port);
    if (mtu && mtu < port->config.mtu)
        log_warning("%s has an MTU of %u, and will drop the larger packets of %s. Run `ip link "
                    "set %s mtu %u`",
                    interface->name, mtu, port->config.device, interface->name, port->config.mtu);
    if (port->ethdev->plan.is_xdp)
        advise_on_xdp(port);
}
