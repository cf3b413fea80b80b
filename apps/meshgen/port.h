/* Drives the client's logic from a port of drivers/, spinning instead of sleeping. */
#pragma once

#include "client/client.h"
#include "drivers/net.h"

struct port_driver {
    struct net *net;
    struct net_queue *queue;
    struct counters counters;
    uint64_t now;
    uint64_t maintain_at;
};

int port_driver_open(struct port_driver *port, const struct port_config *config,
                     struct client_driver *driver, struct error *error);
void port_driver_close(struct port_driver *port);
