/*
 * Asks the kernel about the network interface behind an ethdev, as af_packet, AF_XDP and mlx5
 * have. It changes nothing. The thread that opens and maintains the net.
 */
#pragma once

#include <net/if.h>

#include "common/util.h"

struct interface {
    unsigned index;
    char name[IF_NAMESIZE]; /* empty if there is none */
    int socket;             /* to ask through */
};

/* `index` is 0 for a device that has no interface. */
void interface_open(struct interface *interface, unsigned index);
void interface_close(struct interface *interface);

/* False once the interface is gone. True if there never was one to ask about. */
bool interface_is_up(struct interface *interface);
bool interface_strips_vlans(const struct interface *interface);
/* These give 0 if the kernel does not say. */
uint32_t interface_speed(const struct interface *interface); /* in Mb/s */
unsigned interface_mtu(const struct interface *interface);
unsigned interface_rx_queues(const struct interface *interface);
/* -1 if it is on none in particular. */
int interface_numa_node(const struct interface *interface);
