/*
 * The packets in flight on a connection: which were lost, and how many more may go. The lane's
 * thread.
 *
 * A packet is lost only on evidence, when a later one is acknowledged. Silence just makes the
 * connection ping for that evidence, so a peer that is slow to be scheduled causes no
 * retransmission and shrinks no window. The window is NewReno's, counted in packets.
 */
#pragma once

#include "dataplane/transport/replay.h"

#define IN_FLIGHT_MAX 512
/* The longest that a receiver waits for data to carry its acknowledgement. */
#define ACK_DELAY (200 * MICROSECOND)

#define SENT_PROBE UINT8_MAX

struct sent_packet {
    uint64_t counter;
    uint64_t time;
    uint64_t offset;
    uint16_t length; /* of the payload */
    uint8_t stream;  /* or SENT_PROBE */
    bool settled;
};

struct recovery {
    struct sent_packet *sent; /* a ring, made on first use */
    uint64_t oldest;
    uint64_t next;
    unsigned in_flight;

    unsigned window;
    unsigned threshold;     /* where slow start ends */
    unsigned growth;        /* packets acknowledged toward the next step of the window */
    uint64_t round_end;     /* losses up to this counter have cut the window already */
    uint64_t window_filled; /* the last counter sent with at least half the window in use */

    uint64_t rtt;
    uint64_t rtt_spread;
    uint64_t quiet_since; /* the last progress or ping */
    uint64_t pinged_at;
    unsigned pings; /* since the last progress */
};

typedef void recovery_verdict(void *argument, const struct sent_packet *packet, bool arrived);

void recovery_init(struct recovery *recovery);
void recovery_free(struct recovery *recovery);

static inline bool recovery_may_send(const struct recovery *recovery)
{
    return recovery->in_flight < recovery->window &&
           recovery->next - recovery->oldest < IN_FLIGHT_MAX;
}

/* Gives its entry, for the caller to say what it carried. */
struct sent_packet *recovery_sent(struct recovery *recovery, uint64_t counter, uint64_t now);
/* Gives a verdict on each packet whose fate the peer's window shows. */
void recovery_acknowledge(struct recovery *recovery, const struct replay_window *peer, uint64_t now,
                          recovery_verdict *verdict, void *argument);

/* When to ping for want of an acknowledgement, or NEVER. */
uint64_t recovery_deadline(const struct recovery *recovery);
void recovery_pinged(struct recovery *recovery, uint64_t now);
