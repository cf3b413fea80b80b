/*
 * A net under test, whose workers the test's one thread plays in turn, at a time that it sets. Its
 * ethdevs are rings, so the test is the wire.
 */
#pragma once

#include "drivers/ethdev.h"
#include "tests/unit/unit.h"

#define IP(a, b, c, d) ((uint32_t)(a) << 24 | (b) << 16 | (c) << 8 | (d))
#define OUR_IP IP(10, 0, 0, 1)
#define PEER_IP IP(10, 0, 0, 2)
#define GATEWAY_IP IP(10, 0, 0, 254)
#define LOCALHOST IP(127, 0, 0, 1)
#define PEER_MAC UINT64_C(0x020000000002)
#define OUR_PORT 7400
#define PEER_PORT 9000

#define RIG_WORKERS 4
#define WIRE_SIZE 512

#define TO_PEER (&(struct path){.remote = {PEER_IP, PEER_PORT}})
#define TO_WORKER(worker) \
    (&(struct path){.remote.port = LOOP_BASE_PORT + (worker), .port = PORT_LOOP})

/* Repeats the statement that follows until `condition` holds, and fails if that takes too long. */
#define UNTIL(condition) for (uint64_t deadline = rig_deadline(); !(condition); rig_check(deadline))

struct wire {
    uint16_t device;
    struct rte_ring *in[RIG_WORKERS];
    struct rte_ring *out[RIG_WORKERS];
};

extern struct rig {
    struct net_config config;
    struct wire wires[PORTS_MAX];
    struct net *net;
    struct net_queue *queues[RIG_WORKERS];
    struct counters counters[RIG_WORKERS];
    struct datagram got[BURST_MAX];
    struct rte_mempool *pool; /* for the frames that the test makes */
    uint64_t now;
    struct error error;
    char log[4096];
} rig;

/* Starts the EAL if need be, and clears away the last test's net. */
void rig_begin(unsigned workers);
struct port_config *rig_add_ethdev(unsigned queues);
struct port_config *rig_add_socket(void);
/* Opens the net, and takes its announcements off the wires. */
void rig_open(void);
/* Opens a net of one ethdev that already knows the peer's Ethernet address. */
void rig_open_ethdev(unsigned workers, unsigned queues);
/* Closes the net, and checks that every mbuf that the test made has come back. */
void rig_end(void);

/* One turn of a worker. Gives how many datagrams it put in `rig.got`. */
unsigned rig_turn(unsigned worker);
/* Queues a payload of `length` bytes that are all `fill`, and says whether there was room. */
bool rig_send(unsigned worker, const struct path *path, size_t length, uint8_t fill, bool urgent);
/* Empties a TX ring, and gives how many frames it had. */
unsigned rig_drain(unsigned port, unsigned queue);
/* The sum of all drop counters. */
uint64_t rig_drops(void);

uint64_t rig_deadline(void);
void rig_check(uint64_t deadline);
