/* Reports on a net's ports and pools, for the thread that maintains it. */
#include <rte_ethdev.h>

#include "drivers/ethdev.h"
#include "drivers/port.h"

unsigned net_port_count(const struct net *net)
{
    return net->port_count;
}

/* A memif reports zeros while it has no peer, and a counter must not go back. */
static void read_statistics(struct ethdev *ethdev)
{
    struct port_status *status = &ethdev->status;
    struct rte_eth_stats device;

    if (rte_eth_stats_get(ethdev->id, &device) != 0)
        return;
    status->rx_bytes = MAX(status->rx_bytes, device.ibytes);
    status->tx_bytes = MAX(status->tx_bytes, device.obytes);
    status->rx_missed = MAX(status->rx_missed, device.imissed);
    status->rx_errors = MAX(status->rx_errors, device.ierrors);
    status->tx_errors = MAX(status->tx_errors, device.oerrors);
    status->rx_no_buffer = MAX(status->rx_no_buffer, device.rx_nombuf);
}

void net_port_status(struct net *net, unsigned port, struct port_status *status)
{
    INVARIANT(port < net->port_count);
    struct ethdev *ethdev = net->ports[port].ethdev;

    if (!ethdev) {
        *status = (struct port_status){.name = net->ports[port].address_text.text, .is_up = true};
        return;
    }
    read_statistics(ethdev);
    *status = ethdev->status;
    status->name = net->ports[port].config.device;
    unsigned ups = atomic_load(&ethdev->link_ups);
    status->link_changes = ups ? ups - 1 + atomic_load(&ethdev->link_losses) : 0;
    status->is_device = true;
    status->is_up = atomic_load(&ethdev->link_up);
}

static void add_pool(const struct rte_mempool *pool, uint64_t *total, uint64_t *in_use)
{
    if (!pool)
        return;
    *total += pool->size;
    *in_use += rte_mempool_in_use_count(pool);
}

void net_buffers(const struct net *net, uint64_t *total, uint64_t *in_use)
{
    *total = *in_use = 0;
    for (size_t node = 0; node < ARRAY_LENGTH(net->pools); node++) {
        add_pool(net->pools[node].receive, total, in_use);
        add_pool(net->pools[node].send, total, in_use);
        add_pool(net->pools[node].reserve, total, in_use);
    }
    for (unsigned port = 0; port < net->port_count; port++)
        for (unsigned worker = 0; worker < net->workers; worker++)
            add_pool(net->xdp_pools[port][worker], total, in_use);
}
