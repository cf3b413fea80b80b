/*
 * The simulator: a whole cluster and its clients in one thread, running the production logic on a
 * simulated clock, network and disk. Everything follows from the seed, so any run can be replayed.
 */
#pragma once

#include "common/certificate.h"
#include "common/clock.h"
#include "common/options.h"
#include "common/timers.h"
#include "dataplane/transport/packet.h"

#define MACHINES_MAX 256
#define BASE_PORT 7400

struct packet {
    struct timer arrival;
    struct machine *machine;
    unsigned listener;
    struct path from;
    size_t length;
    TAILQ_ENTRY(packet) link;
    uint8_t data[];
};

TAILQ_HEAD(packet_list, packet);

/* Something with an address and a clock: a node or a client. */
struct machine {
    char name[16];
    unsigned index;
    struct credentials credentials;
    bool up;
    uint64_t paused_until;
    uint64_t clock_base;
    int64_t wall_error;
    int drift_per_mille;
    struct process *listeners[WORKERS_MAX]; /* by UDP port */
    uint64_t packets_sent;
    uint64_t bytes_sent;
};

/* A thread of a machine. Its turn gives the time of the next one, on the machine's clock. */
struct process {
    struct machine *machine;
    unsigned number;
    uint64_t (*turn)(struct process *process);
    struct timer wakeup;
    struct packet_list inbox;
    unsigned inbox_count;
    uint8_t outgoing[PACKET_MAX];
};

struct weather {
    unsigned loss_percent;
    unsigned double_percent;
    unsigned delay_percent;
    size_t packet_max; /* larger ones vanish */
    uint64_t disk_stall;
    unsigned disk_full_percent;           /* of writes to a shelf */
    bool cut[MACHINES_MAX][MACHINES_MAX]; /* from, to */
};

struct world {
    uint64_t seed;
    bool tracing;
    uint64_t now;
    uint64_t draws;
    uint64_t digest; /* of every packet, which two runs of a seed must agree on */
    struct timers timers;
    const char *actor;
    void (*observer)(void); /* runs after each turn, if it is set */

    struct identity cluster_key;
    struct transport_options transport;
    struct daemon_options daemons;
    struct cluster_options cluster;
    struct meshos_options meshos;
    struct weather weather;
    struct packet_list in_flight;
    unsigned machine_count;
    struct machine *machines[MACHINES_MAX];
};

extern struct world world;

/* world.c */
void world_setup(void);
void world_begin(uint64_t seed, bool tracing);
void world_end(void);
/* Runs until `done`, if there is one, says so. Returns false if the time ran out first. */
bool world_run(uint64_t duration, bool (*done)(void));
void world_after(struct timer *timer, uint64_t delay, timer_fired *fired);

uint64_t draw(uint64_t least, uint64_t most);

static inline bool chance(unsigned percent)
{
    return draw(0, 99) < percent;
}

PRINTF_LIKE(1, 2) void trace(const char *format, ...);
__attribute__((noreturn)) PRINTF_LIKE(1, 2) void violation(const char *format, ...);

/* machine.c */
void machine_init(struct machine *machine, const char *prefix, unsigned number, enum role role);
struct moment machine_time(const struct machine *machine);
struct address machine_address(const struct machine *machine);
void process_start(struct process *process, struct machine *machine, unsigned number,
                   uint64_t (*turn)(struct process *));
void process_stop(struct process *process);
/* Gives it a turn after a short, random time, unless one comes sooner. */
void process_wake(struct process *process);
/* The caller frees it. NULL if none waits. */
struct packet *process_take_packet(struct process *process);

/* network.c. A process is the driver of this output. */
uint8_t *network_reserve(void *driver, const struct path *path);
void network_send(void *driver, const struct path *path, size_t length);
bool network_route(void *driver, const struct contact *contact, struct path *path);
size_t network_packet_max(void *driver, unsigned port);
void network_free(void);
