/*
 * The UDP ports that take plain datagrams. One with an ethdev's IP address is on that device, where
 * any worker may get its datagrams. Any other is a kernel socket, which one worker reads.
 */
#pragma once

#include "drivers/port.h"

/* The net's ports have been added, and its pools are yet to be made. */
int ingest_ports_open(struct net *net, const struct net_config *config, struct error *error);
void ingest_ports_close(struct net *net);

/* The ingest that listens there on an ethdev, or INGESTS_MAX. */
static inline unsigned ingest_port_find(const struct net *net, struct address address)
{
    for (unsigned index = 0; index < net->ingest_count; index++)
        if (address_equal(net->ingests[index], address))
            return index;
    return INGESTS_MAX;
}
