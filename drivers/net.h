/*
 * A node's ports, as its workers see them: UDP payloads in and out, with everything below handled
 * here. The thread that opens a `net` maintains and closes it. Each queue belongs to one worker.
 */
#pragma once

#include "common/address.h"
#include "common/counters.h"

struct port_config {
    char device[NAME_SIZE];  /* a DPDK ethdev's name, or empty for a kernel socket */
    char network[NAME_SIZE]; /* the private network that it is on, or empty */
    struct address address;  /* worker N listens on port + N. Port 0 picks a free range */
    unsigned prefix;         /* the length of an ethdev's subnet mask */
    uint32_t gateway;        /* for an ethdev, or 0 */
    unsigned mtu;            /* the largest IPv4 packet, from 1280 to 9000 */
    unsigned vlan;           /* an ethdev's 802.1Q id, or 0 for untagged frames */
    bool flow_steering;      /* the off switches of what a NIC may claim and not do */
    bool rx_checksum_offload;
    bool tx_checksum_offload;
};

struct net_config {
    unsigned workers;
    unsigned lcores[WORKERS_MAX]; /* of each worker, for memory near it */
    unsigned mbufs;               /* in each pool, or 0 to size the pools from the queues */
    unsigned port_count;
    struct port_config ports[PORTS_MAX];
    unsigned ingest_count;
    struct ingest_options ingests[INGESTS_MAX];
};

struct datagram {
    uint8_t *data;
    size_t length; /* at most PACKET_MAX */
    struct path from;
};

/* A port's link, and its device's own statistics, which are 0 where it keeps none. */
struct port_status {
    const char *name; /* the device's, or a socket's address. It lasts as long as the net */
    bool is_device;
    bool is_up;            /* a socket always is */
    uint32_t speed_mbps;   /* 0 if it is unknown, or the link is down */
    uint64_t link_changes; /* losses and recoveries, since the link first came up */
    uint64_t rx_bytes;
    uint64_t tx_bytes;
    uint64_t rx_missed; /* frames that found an RX queue full */
    uint64_t rx_errors;
    uint64_t tx_errors;
    uint64_t rx_no_buffer; /* times that the driver found the pool empty */
};

struct net;
struct net_queue;
struct tap;

int net_open(const struct net_config *config, struct net **net, struct error *error);
/* No worker may use its queue any more. */
void net_close(struct net *net);
/* Follows links, and reconnects those that need it. Call it every 100 ms or so. */
void net_maintain(struct net *net, uint64_t now);
/* For the thread that maintains the net. It asks the device, so it is not for every turn. */
void net_port_status(struct net *net, unsigned port, struct port_status *status);
/* The mbufs of all pools. Those in RX descriptors are in use, and those in caches are not. */
void net_buffers(const struct net *net, uint64_t *total, uint64_t *in_use);

/* These read only what net_open() fixed, so any thread may call them. */
unsigned net_port_count(const struct net *net);
void net_contacts(const struct net *net, struct contacts *contacts);
/* Finds the port that reaches a contact. NETWORK_ANY stands for whichever network has it. */
bool net_route(const struct net *net, const struct contact *contact, struct path *path);
/* The largest UDP payload that a port can send, at most PACKET_MAX. */
size_t net_packet_max(const struct net *net, unsigned port);
/* Ends the worker's current or next net_sleep(). Nearly free when it is not asleep. */
void net_wake(struct net *net, unsigned worker);

/* Hands the worker its queue, which counts into `counters` from then on. */
struct net_queue *net_queue_claim(struct net *net, unsigned worker, struct counters *counters);

/* What the queue's ports receive and send is copied there, until this is called with NULL. */
void net_set_tap(struct net_queue *queue, struct tap *tap);

/*
 * Gives up to BURST_MAX payloads for this worker's UDP ports, taking the ports in fair turns.
 * They stay valid until the next call.
 */
unsigned net_receive(struct net_queue *queue, struct datagram datagrams[BURST_MAX], uint64_t now);

/*
 * Memory for one payload of up to PACKET_MAX bytes, or NULL when the path's port is backed up or
 * buffers have run out. `urgent` is for the control core's packets, which draw on a reserve.
 */
uint8_t *net_reserve(struct net_queue *queue, const struct path *path, bool urgent);
/* Queues the payload that was reserved last. */
void net_send(struct net_queue *queue, const struct path *path, size_t length);
/* Hands what is queued to the ports. Call it at the end of every turn, busy or not. */
void net_flush(struct net_queue *queue, uint64_t now);

/*
 * Sleeps until a packet comes to a socket or from another worker, net_wake() is called, or the
 * timeout passes. An ethdev cannot end the sleep, so a caller with one keeps the timeout short.
 */
void net_sleep(struct net_queue *queue, uint64_t timeout);
bool net_has_ethdev(const struct net *net);
