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
    RESIDENT_FROZEN, /* for a move, or by a crash. It takes no input, but can still be read */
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
    uint64_t ticket; /* of the move that brought it, or 0 */
    enum resident_state state;
    bool is_dismissed; /* its flows have ended for good */
    enum pressure pressure;
    enum pressure feedback_pressure; /* the same, but for that of the ring */
    uint64_t reviewed;               /* the end of the output log at the last review */

    TAILQ_HEAD(, inlet) inlets;
    TAILQ_HEAD(, producer) idle; /* clients' producers with no inlet, the first to expire first */
    TAILQ_HEAD(, outlet) outlets;
    unsigned inlet_count;
    unsigned outlet_count;
    struct protection *protection;
    uint64_t released;       /* the place up to which the outputs may be read */
    struct buffer set_aside; /* of struct suspect */
    uint64_t probation_ends;
    struct quieting *quieting; /* while it takes no events, since it is being stopped */
    struct departure *departure;
    struct snapshot *checkpoint; /* that the control core is reading */
    uint64_t checkpoint_id;
    bool is_quick; /* its last timed input was, so only some are timed */
    uint64_t busy; /* sampled time in the kind, since the control core last asked */

    struct timer alarm; /* the daemon's next timer */
    struct timer expiry;
    bool stirred;
    TAILQ_ENTRY(resident) stirred_link;
};

static inline uint64_t resident_origin(const struct resident *resident)
{
    return resident->daemon->outputs.head.origin;
}

/*
 * A daemon that waits for its readers still takes a feedback edge's events, so a cycle that has
 * such an edge always drains. Since it cannot wait there, it stops their outputs when the ring is
 * full.
 */
static inline enum pressure resident_pressure_on(const struct resident *resident, bool is_feedback)
{
    if (UNLIKELY(is_feedback))
        return resident->feedback_pressure;
    return UNLIKELY(resident->daemon->holds_back) ? PRESSURE_FULL : resident->pressure;
}

static inline enum intake resident_intake(const struct resident *resident, bool is_feedback)
{
    const struct daemon *daemon = resident->daemon;

    if (LIKELY(!is_feedback))
        return INTAKE_UNTIL_HELD;
    return event_log_size(&daemon->outputs) > daemon->spec.ring_bytes + FEEDBACK_OVERDRAFT
               ? INTAKE_MUTED
               : INTAKE_ALL;
}

/* resident.c. A new one is waiting, and owns the daemon. */
struct resident *resident_create(struct host *host, struct daemon *daemon, uint64_t epoch);
void resident_destroy(struct resident *resident);
void resident_serve(struct resident *resident);
void resident_freeze(struct resident *resident);
/* Ends every flow: they are sent on to `location`, or with NULL told to look the daemon up. */
void resident_dismiss(struct resident *resident, const struct location *location);
/* For what a follower or a checkpoint has yet to take. */
enum pressure pressure_of_backlog(size_t bytes, size_t allowed);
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

#define QUICK_INPUT (5 * MICROSECOND)
#define QUICK_SAMPLING_BITS 4

/* Gives 0 if this input is not timed. Reading the clock would be a notable part of a quick one. */
static inline uint64_t resident_start_timing(struct resident *resident)
{
    struct host *host = resident->host;
    /* A multiplier with no short period, so that no rhythm of inputs escapes the sampling. */
    uint64_t lot = ++host->inputs * UINT64_C(0x9e3779b97f4a7c15) >> (64 - QUICK_SAMPLING_BITS);

    return host->stopwatch && (!resident->is_quick || lot == 0) ? host->stopwatch() : 0;
}

static inline void resident_stop_timing(struct resident *resident, uint64_t started_at)
{
    if (!started_at)
        return;
    uint64_t time = resident->host->stopwatch() - started_at;
    resident->busy += resident->is_quick ? time << QUICK_SAMPLING_BITS : time;
    resident->is_quick = time < QUICK_INPUT;
}
