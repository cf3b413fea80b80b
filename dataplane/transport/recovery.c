#include "dataplane/transport/recovery.h"

#include "common/heap.h"

#define WINDOW_FIRST 16
#define WINDOW_SMALLEST 8
#define REORDERING 3 /* packets that may overtake one before it counts as lost */
#define PING_INTERVAL_MAX (250 * MILLISECOND)

void recovery_init(struct recovery *recovery)
{
    *recovery = (struct recovery){.window = WINDOW_FIRST, .threshold = IN_FLIGHT_MAX};
}

void recovery_free(struct recovery *recovery)
{
    free(recovery->sent);
}

static struct sent_packet *packet_at(const struct recovery *recovery, uint64_t index)
{
    return &recovery->sent[index % IN_FLIGHT_MAX];
}

struct sent_packet *recovery_sent(struct recovery *recovery, uint64_t counter, uint64_t now)
{
    if (UNLIKELY(!recovery->sent))
        recovery->sent = heap_resize(NULL, IN_FLIGHT_MAX * sizeof(*recovery->sent));
    struct sent_packet *packet = packet_at(recovery, recovery->next++);
    *packet = (struct sent_packet){.counter = counter, .time = now};
    if (recovery->in_flight++ == 0)
        recovery->quiet_since = packet->time;
    if (2 * recovery->in_flight >= recovery->window)
        recovery->window_filled = counter;
    return packet;
}

static void measure(struct recovery *recovery, uint64_t sample)
{
    if (recovery->rtt == 0) {
        recovery->rtt = sample;
        recovery->rtt_spread = sample / 2;
        return;
    }
    uint64_t error = MAX(sample, recovery->rtt) - MIN(sample, recovery->rtt);
    recovery->rtt_spread = (3 * recovery->rtt_spread + error) / 4;
    recovery->rtt = (7 * recovery->rtt + sample) / 8;
}

static void widen(struct recovery *recovery, const struct sent_packet *packet)
{
    /* A window that the sender does not fill has not been shown to be safe. */
    if (packet->counter <= recovery->round_end || packet->counter > recovery->window_filled)
        return;
    if (recovery->window < recovery->threshold || ++recovery->growth >= recovery->window) {
        recovery->growth = 0;
        recovery->window = MIN(recovery->window + 1, IN_FLIGHT_MAX);
    }
}

static void narrow(struct recovery *recovery, const struct sent_packet *packet)
{
    if (packet->counter <= recovery->round_end || packet->stream == SENT_PROBE)
        return;
    recovery->round_end = packet_at(recovery, recovery->next - 1)->counter;
    recovery->window = MAX(recovery->window * 7 / 10, WINDOW_SMALLEST);
    recovery->threshold = recovery->window;
}

void recovery_acknowledge(struct recovery *recovery, const struct replay_window *peer, uint64_t now,
                          recovery_verdict *verdict, void *argument)
{
    uint64_t overdue = recovery->rtt + recovery->rtt / 8 + ACK_DELAY;
    uint64_t newest_sent_at = 0;

    for (uint64_t index = recovery->oldest; index < recovery->next; index++) {
        struct sent_packet *packet = packet_at(recovery, index);
        if (packet->counter > peer->highest)
            break;
        bool arrived = replay_has(peer, packet->counter);
        if (packet->settled || (!arrived && peer->highest - packet->counter < REORDERING &&
                                now - packet->time < overdue))
            continue;
        packet->settled = true;
        recovery->in_flight--;
        recovery->quiet_since = now;
        recovery->pings = 0;
        if (LIKELY(arrived)) {
            newest_sent_at = packet->time;
            widen(recovery, packet);
        } else {
            narrow(recovery, packet);
        }
        verdict(argument, packet, arrived);
    }
    while (recovery->oldest < recovery->next && packet_at(recovery, recovery->oldest)->settled)
        recovery->oldest++;
    /* An acknowledgement that a ping had to fetch would count the wait as distance. */
    if (newest_sent_at > recovery->pinged_at)
        measure(recovery, now - newest_sent_at);
}

uint64_t recovery_deadline(const struct recovery *recovery)
{
    if (recovery->in_flight == 0)
        return NEVER;
    uint64_t patience = recovery->rtt + 4 * recovery->rtt_spread + 2 * ACK_DELAY;
    return recovery->quiet_since + MIN(patience << MIN(recovery->pings, 10), PING_INTERVAL_MAX);
}

void recovery_pinged(struct recovery *recovery, uint64_t now)
{
    recovery->quiet_since = now;
    /* With no estimate yet the ping may be early, and a rough sample is better than none. */
    if (recovery->rtt)
        recovery->pinged_at = now;
    recovery->pings++;
}
