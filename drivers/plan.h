/* Decides how to use an ethdev, from what it says that it can do. No I/O. Any thread. */
#pragma once

#include "drivers/net.h"

struct capabilities {
    const char *driver;
    const char *arguments; /* the device's, or NULL */
    unsigned rx_queues;
    unsigned tx_queues;
    unsigned mtu;
    uint64_t rss_types;   /* RTE_ETH_RSS_* */
    uint64_t rx_offloads; /* RTE_ETH_RX_OFFLOAD_* */
    uint64_t tx_offloads; /* RTE_ETH_TX_OFFLOAD_* */
};

struct plan {
    unsigned queues;      /* pairs. Worker N owns pair N, and any further workers have none */
    unsigned mtu;         /* to configure, or 0 to leave the device's default */
    unsigned buffer_size; /* that its RX mbufs need */
    bool holds_mbufs;     /* of the shared pools in its descriptors, unlike a driver that copies */
    bool is_xdp;          /* so that each queue needs a pool of its own: see xdp_pool.h */
    bool vlan_filter;     /* some devices pass only the VLANs that they are told of */
    bool flow_steering;   /* is worth trying: only creating the rules shows whether it works */
    uint64_t rss_types;
    uint64_t rx_offloads;
    uint64_t tx_offloads;
};

int plan_make(const struct capabilities *device, const struct port_config *config, unsigned workers,
              struct plan *plan, struct error *error);

/* Says, for the log, what the NIC does and what is left to software. */
void plan_describe(const struct plan *plan, unsigned workers, char *text, size_t size);
