/*
 * All that a worker does, without its I/O: packets, orders and the time go in, and packets and
 * reports come out. It is the registry of the worker's daemons. The worker's thread.
 */
#pragma once

#include "common/clock.h"
#include "common/timers.h"
#include "dataplane/orders.h"
#include "dataplane/transport/lane.h"

struct host {
    uint64_t node_id;
    unsigned worker;
    const struct transport_options *transport;
    const struct daemon_options *options;
    struct packet_output output;
    /* Takes a report, or an order that has been carried out. */
    void (*report)(void *driver, struct order *report);
    /* Only for telling which daemons are busy. May be NULL. */
    uint64_t (*stopwatch)(void);
    struct trail *trail; /* may be NULL */

    struct counters counters;
    struct moment time; /* which the driver keeps current */
    struct signals signals;
    struct lane lane;
    struct timers timers;
    struct map residents;                /* by origin */
    struct map arrivals;                 /* daemons on their way here, by origin */
    struct map revivals;                 /* daemons being restored from a checkpoint, by origin */
    struct map standbys;                 /* by origin */
    struct map scribes;                  /* by their id */
    struct map forwards;                 /* where daemons went that left lately, by origin */
    struct map routes;                   /* the session to use, by node id */
    struct ingest *ingests[INGESTS_MAX]; /* NULL while there is no daemon for one */
    TAILQ_HEAD(, resident) stirred;
    TAILQ_HEAD(, departure) departures;
    TAILQ_HEAD(, backer) feeding;  /* those that have something to send */
    STAILQ_HEAD(, managed) graves; /* freed a little in each turn */
    struct timer gravedigger;
    uint64_t inputs; /* batches and timers so far */
    uint64_t rounds; /* numbers that have been given out, to tell late answers from current ones */
    uint64_t poison_second_ends;
    unsigned poison_reports;
};

/* The caller has filled in the fields above `counters`, and zeroed the rest. */
void host_init(struct host *host);
void host_free(struct host *host);

/* Returns false for a packet that is the control core's. */
static inline bool host_receive(struct host *host, uint8_t *packet, size_t length)
{
    return lane_receive(&host->lane, packet, length, host->time.now);
}

/* Carries out any order but ORDER_PACKET and ORDER_CAPTURE, and reports it back, now or later. */
void host_obey(struct host *host, struct order *order);
/* Gives the time of the next turn, or NEVER. */
uint64_t host_turn(struct host *host);

/* For the host's parts. */
struct daemon;

static inline void host_report(const struct host *host, struct order *report)
{
    host->report(host->output.driver, report);
}

/* Like daemon_destroy(), but a large state does not hold the worker up. */
void host_bury(struct host *host, struct daemon *daemon);
struct connection *host_reach(const struct host *host, uint64_t node_id, unsigned worker);
/* For a while, sends whoever asks for the daemon on to `location`. */
void host_forward(struct host *host, uint64_t origin, const struct location *location);
void host_report_move(struct host *host, enum order_type type, const struct move_key *key,
                      enum move_phase phase, const struct error *error);
