#include "drivers/plan.h"

#include <rte_ethdev.h>
#include <stdio.h>

#include "drivers/devargs.h"
#include "drivers/tuning.h"

#define COPY_BUFFER_DEFAULT 2048 /* memif's bsize and af_packet's framesz */
#define AF_PACKET_OVERHEAD 80    /* what the kernel puts before an IPv4 packet in a frame */
#define AF_PACKET_FRAME_MAX 32768

/* What follows the Ethernet header of the largest frame. Not every device allows for a tag. */
static unsigned largest_body(const struct port_config *config)
{
    return config->mtu + (config->vlan ? RTE_VLAN_HLEN : 0);
}

static int plan_memif(const struct capabilities *device, const struct port_config *config,
                      struct plan *plan, struct error *error)
{
    unsigned size = devargs_number(device->arguments, "bsize", COPY_BUFFER_DEFAULT);

    /*
     * The driver does not say how many queues its peer has. A server with more than its client
     * runs the spare ones over the first ring and corrupts it, and one with fewer never connects.
     */
    plan->queues = 1;
    /* The driver can split a frame over buffers, but overruns a nearly full ring when it does. */
    if (size < largest_body(config) + RTE_ETHER_HDR_LEN)
        return FAIL(error, -EINVAL,
                    "%s has buffers of %u bytes, too small for mtu = %u. Add bsize=16384 to its "
                    "--vdev at both ends",
                    config->device, size, config->mtu);
    return 0;
}

static int plan_af_packet(const struct capabilities *device, const struct port_config *config,
                          struct plan *plan, struct error *error)
{
    unsigned size = devargs_number(device->arguments, "framesz", COPY_BUFFER_DEFAULT);

    if (size < largest_body(config) + AF_PACKET_OVERHEAD || size > AF_PACKET_FRAME_MAX)
        return FAIL(error, -EINVAL,
                    "%s has frames of %u bytes, which do not suit mtu = %u. Give its --vdev "
                    "blocksz=36864,framesz=9216",
                    config->device, size, config->mtu);
    /* The kernel spreads frames over every pair, whether or not it is read. */
    if (device->rx_queues > plan->queues)
        return FAIL(error, -EINVAL, "%s has more queues than the node has workers. Set qpairs=%u",
                    config->device, plan->queues);
    plan->buffer_size = MAX(plan->buffer_size, size);
    return 0;
}

/* memif and af_packet refuse a jumbo MTU, yet carry whatever fits their own buffers. */
static int plan_frames(const struct capabilities *device, const struct port_config *config,
                       struct plan *plan, struct error *error)
{
    if (strcmp(device->driver, "net_memif") == 0)
        return plan_memif(device, config, plan, error);
    if (strcmp(device->driver, "net_af_packet") == 0)
        return plan_af_packet(device, config, plan, error);

    plan->is_xdp = strcmp(device->driver, "net_af_xdp") == 0;
    unsigned body = largest_body(config);
    unsigned most =
        plan->is_xdp ? MIN(device->mtu, XDP_FRAME_MAX - RTE_ETHER_HDR_LEN) : device->mtu;
    if (body > most)
        return FAIL(error, -EINVAL, "%s cannot carry mtu = %u%s. Set it to %u or less",
                    config->device, config->mtu, config->vlan ? " and a VLAN tag" : "",
                    most - (body - config->mtu));
    /* Frames on a queue that has no socket go to the kernel. */
    if (plan->is_xdp && device->rx_queues > plan->queues)
        return FAIL(error, -EINVAL,
                    "%s has more queues than the node has workers. Set queue_count=%u, and give "
                    "the interface as many with `ethtool -L`",
                    config->device, plan->queues);
    plan->holds_mbufs = !plan->is_xdp;
    plan->mtu = body > RTE_ETHER_MTU || device->mtu < RTE_ETHER_MTU ? body : 0;
    return 0;
}

int plan_make(const struct capabilities *device, const struct port_config *config, unsigned workers,
              struct plan *plan, struct error *error)
{
    *plan = (struct plan){
        .queues = MIN(workers, MIN(device->rx_queues, device->tx_queues)),
        .buffer_size = BUFFER_SIZE,
    };
    if (plan->queues == 0)
        return FAIL(error, -ENOTSUP, "%s cannot both receive and send. Check its arguments",
                    config->device);
    int result = plan_frames(device, config, plan, error);
    if (result < 0)
        return result;

    if (plan->queues > 1) {
        plan->flow_steering = config->flow_steering;
        /* Should the rules be refused, RSS at least shares out the work of sorting. */
        plan->rss_types = device->rss_types & (RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_NONFRAG_IPV4_UDP);
    }
    plan->vlan_filter = config->vlan && (device->rx_offloads & RTE_ETH_RX_OFFLOAD_VLAN_FILTER);
    if (config->rx_checksum_offload)
        plan->rx_offloads = device->rx_offloads & RTE_ETH_RX_OFFLOAD_UDP_CKSUM;
    if (config->tx_checksum_offload)
        plan->tx_offloads = device->tx_offloads & RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
    return 0;
}

static const char *describe_steering(const struct plan *plan, unsigned workers)
{
    if (workers == 1)
        return "no steering needed";
    if (plan->flow_steering)
        return "steering by rte_flow";
    return plan->rss_types ? "steering in software after RSS" : "steering in software";
}

void plan_describe(const struct plan *plan, unsigned workers, char *text, size_t size)
{
    (void)snprintf(text, size, "queues for %u of %u workers, %s, UDP checksums %s and %s",
                   plan->queues, workers, describe_steering(plan, workers),
                   plan->rx_offloads ? "checked by the NIC" : "not checked",
                   plan->tx_offloads ? "written by the NIC" : "not written");
}
