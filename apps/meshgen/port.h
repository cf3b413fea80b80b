/* Drives the client's logic from a port of drivers/, spinning instead of sleeping. */
#pragma once

#include "client/client.h"
#include "drivers/net.h"

struct port_driver {
    struct net *net;
    struct net_queue *queue;
    struct counters counters;
    unsigned loss_percent;
    uint64_t lots;
    uint64_t dropped; /* for that loss */
    struct wall_clock wall;
    uint64_t now;
    uint64_t maintain_at;
};

int port_driver_open(struct port_driver *port, const struct port_config *config,
                     struct client_driver *driver, struct error *error);
void port_driver_close(struct port_driver *port);
