/*
 * One thread's end of every session: its connections, and when each needs a turn. A node has a
 * lane for each worker and one for the control core. A client has one of each.
 */
#pragma once

#include "common/map.h"
#include "common/options.h"
#include "dataplane/transport/connection.h"

/* No hook may close a session. `failed` asks the owner to do so later. */
struct lane_hooks {
    /* The body is gone on return. A negative result fails the connection. */
    int (*message)(void *owner, struct connection *connection, enum subprotocol subprotocol,
                   uint8_t type, struct reader *body);
    /* Asked for with connection_request_fill(). Says whether more waits for room. */
    bool (*fill)(void *owner, struct connection *connection);
    void (*failed)(void *owner, struct connection *connection, int code);
    /* The connection is about to be freed. May be NULL. */
    void (*closing)(void *owner, struct connection *connection);
};

struct lane {
    uint8_t number;
    const struct transport_options *options;
    struct counters *counters;
    struct packet_output output;
    const struct lane_hooks *hooks;
    void *owner;
    bool sends_singly; /* no two messages share a packet. For a load generator */

    struct map sessions; /* by local id */
    bool is_in_burst;
    struct connection *undelivered; /* whose events wait for the end of that */
    TAILQ_HEAD(connection_list, connection) ready;
    struct connection_list timed;
    uint64_t earliest; /* no later than any timed connection's deadline */
};

/* The caller has filled in the fields above `sessions`, and zeroed the rest. */
void lane_init(struct lane *lane);
void lane_free(struct lane *lane);

void lane_open(struct lane *lane, const struct session_terms *terms, uint64_t now);
void lane_close(struct lane *lane, uint64_t session);
/* NULL if the session or that lane of it does not exist. */
struct connection *lane_connection(const struct lane *lane, uint64_t session, unsigned remote_lane);

/*
 * Takes a packet, which it may overwrite. Returns false, leaving it untouched, if the packet is
 * the endpoint's business: a handshake, one for the control lane, or one of an unknown session.
 */
bool lane_receive(struct lane *lane, uint8_t *packet, size_t length, uint64_t now);
/*
 * Around a burst of lane_receive(), in which no session may be closed. A run of small packets of
 * events is then decrypted as a whole before its messages are handed on, which is quicker.
 */
void lane_begin_burst(struct lane *lane);
void lane_end_burst(struct lane *lane);
/* Whether the peers have acknowledged all that was queued. */
bool lane_is_drained(const struct lane *lane);
/* Whether a packet names a session that exists. That takes knowing its id, but proves nothing. */
bool lane_knows_session(const struct lane *lane, const uint8_t *packet, size_t length);
/* Sends what is due. Gives the time of the next turn, or NEVER. */
uint64_t lane_turn(struct lane *lane, uint64_t now);

/* Gives the connection a turn in the lane's next one. */
static inline void lane_wake(struct connection *connection)
{
    if (connection->ready)
        return;
    connection->ready = true;
    TAILQ_INSERT_TAIL(&connection->lane->ready, connection, ready_link);
}
