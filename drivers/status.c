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
    status->is_up = atomic_load(&ethdev->link_up);
}

void net_buffers(const struct net *net, uint64_t *total, uint64_t *in_use)
{
    *total = *in_use = 0;
    for (size_t node = 0; node < ARRAY_LENGTH(net->pools); node++) {
        const struct pools *pools = &net->pools[node];
        const struct rte_mempool *each[] = {pools->receive, pools->send, pools->reserve};

        for (size_t i = 0; i < ARRAY_LENGTH(each) && each[i]; i++) {
            *total += each[i]->size;
            *in_use += rte_mempool_in_use_count(each[i]);
        }
    }
}
