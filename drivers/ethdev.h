/*
 * A port that is a DPDK ethdev. ethdev.c runs on the thread that opens the net, and ethdev_lane.c
 * on the workers.
 */
#pragma once

#include "drivers/interface.h"
#include "drivers/neighbours.h"
#include "drivers/plan.h"
#include "drivers/port.h"

struct ethdev {
    uint16_t id;
    uint16_t rx_descriptors;
    uint16_t tx_descriptors;
    bool is_memif;
    bool configured;
    struct interface interface; /* the kernel's side of the device, if it keeps one */
    bool is_borrowed; /* from the kernel, which alone knows its link: af_packet and AF_XDP */
    uint64_t mac;
    struct plan plan;
    struct memif_guard *guard; /* around every burst on a memif, else NULL */

    /* Written by the thread that maintains the net. */
    atomic_bool link_up;
    atomic_uint link_ups;
    atomic_uint link_losses;
    struct port_status status; /* as last read, which no other thread looks at */

    struct neighbours neighbours; /* written by any worker */
};

/* Finds the device and makes its plan, from which the pools are sized. */
int ethdev_find(struct net *net, struct port *port, struct error *error);
/* Sets up every worker's lane, and starts the device. */
int ethdev_start(struct net *net, struct port *port, struct error *error);
void ethdev_close(struct net *net, struct port *port);

/* Gives the payloads that are this worker's, and deals with every other frame. */
unsigned ethdev_receive(struct net_queue *queue, struct lane *lane, struct rte_mbuf **packets,
                        unsigned room);
/* Takes a payload. */
void ethdev_send(struct net_queue *queue, struct lane *lane, struct rte_mbuf *packet,
                 struct address to);
/* What is due on every turn: ARP, other workers' packets, and reclaiming sent mbufs. */
void ethdev_tend(struct net_queue *queue, struct lane *lane);

/* The sinks of a lane with a TX queue, and of one without. The target is the lane. */
outbox_sink ethdev_transmit;
outbox_sink ethdev_relay;
