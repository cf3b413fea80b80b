/*
 * A daemon in its place on a worker: its epoch, its flows, its timers and its backpressure.
 * The worker's thread.
 *
 * There is no queue of inputs. An event is accepted by being processed, straight from the stream
 * that it came in. A daemon under pressure gives no more credit, and a full one leaves what still
 * arrives with its producer, to be sent again.
 */
#pragma once

#include "dataplane/daemon/daemon.h"
#include "dataplane/daemon/host.h"
#include "dataplane/transport/flow.h"

enum resident_state {
    /* It has no effect on the world yet, since the store may still say that it is not the owner. */
    RESIDENT_WAITING,
    RESIDENT_SERVING,
    RESIDENT_FROZEN, /* for a move. It takes no input, but its outputs can still be read */
};

enum pressure {
    PRESSURE_NONE,
    PRESSURE_HIGH, /* no more credit, and no timers */
    PRESSURE_FULL, /* no more input */
};

/* How far the output log may grow between two looks at the pressure. */
#define REVIEW_BYTES (256 * KIB)

struct resident {
    struct host *host;
    struct daemon *daemon;
    uint64_t epoch;
    enum resident_state state;
    enum pressure pressure;
    uint64_t reviewed; /* the end of the output log at the last review */

    TAILQ_HEAD(, inlet) inlets;
    TAILQ_HEAD(, producer) idle; /* clients' producers with no inlet, the first to expire first */
    TAILQ_HEAD(, outlet) outlets;
    unsigned inlet_count;
    unsigned outlet_count;
    struct departure *departure;

    struct timer alarm; /* the daemon's next timer */
    struct timer expiry;
    bool stirred;
    TAILQ_ENTRY(resident) stirred_link;
};

static inline uint64_t resident_origin(const struct resident *resident)
{
    return resident->daemon->outputs.head.origin;
}

/* resident.c. A new one is waiting, and owns the daemon. */
struct resident *resident_create(struct host *host, struct daemon *daemon, uint64_t epoch);
void resident_destroy(struct resident *resident);
void resident_serve(struct resident *resident);
void resident_freeze(struct resident *resident);
/* Ends every flow: they are sent on to `location`, or with NULL told to look the daemon up. */
void resident_dismiss(struct resident *resident, const struct location *location);
/* Trims the output ring, and works out the pressure. */
void resident_review(struct resident *resident);
/* Passes on what has happened since it was stirred. Once a turn, however many batches came. */
void resident_settle(struct resident *resident);
void resident_inspect(const struct resident *resident, struct daemon_status *status);

static inline void resident_stir(struct resident *resident)
{
    if (resident->stirred)
        return;
    resident->stirred = true;
    TAILQ_INSERT_TAIL(&resident->host->stirred, resident, stirred_link);
}
