/* Where packets go. Any thread. */
#pragma once

#include "common/bounds.h"
#include "common/failure.h"

/* An IPv4 address and a UDP port, in host byte order. */
struct address {
    uint32_t ip;
    uint16_t port;
};

/* One of the addresses that a node announces. Its worker N listens on `address.port + N`. */
struct contact {
    struct address address;
    /* 0, or the id of a private network. Only peers with a port on that network try it. */
    uint32_t network;
};

#define NETWORK_ANY 2 /* for an address that an operator typed. No network has this id */

struct contacts {
    unsigned count;
    struct contact items[PORTS_MAX]; /* best first */
};

/* The port that joins a node's own workers. Only the UDP port of its addresses matters. */
#define PORT_LOOP PORTS_MAX
#define LOOP_BASE_PORT 1
/* A plain datagram for ingest N comes from this port plus N. */
#define PORT_INGEST (PORT_LOOP + 1)

struct ingest_options {
    struct address address;
    char daemon[NAME_SIZE];
};

/* A remote address, and the local port that reaches it. */
struct path {
    struct address remote;
    uint16_t port;
};

static inline bool address_equal(struct address a, struct address b)
{
    return a.ip == b.ip && a.port == b.port;
}

static inline bool ip_is_loopback(uint32_t ip)
{
    return ip >> 24 == 127;
}

bool ip_parse(const char *text, uint32_t *ip);
/* Reads "192.0.2.1:7400". */
int address_parse(const char *text, struct address *address, struct error *error);
/* The same, but its port may be 0, for any that is free. */
int address_parse_local(const char *text, struct address *address, struct error *error);

struct address_text {
    char text[22];
};
struct address_text address_format(struct address address);

/* The id of a named private network, which is never 0. The empty name gives 0. */
uint32_t network_id(const char *name);
