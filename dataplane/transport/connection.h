/*
 * One lane's encrypted, reliable connection to one lane of a peer. The lane's thread.
 *
 * It lives exactly as long as its session. Making it a second time would repeat its nonces, so a
 * connection that fails takes the session with it.
 */
#pragma once

#include "common/certificate.h"
#include "dataplane/transport/keyring.h"
#include "dataplane/transport/probe.h"
#include "dataplane/transport/recovery.h"
#include "dataplane/transport/stream.h"

#define STREAMS_MAX 4

/* Who the handshake proved the other side to be. */
struct peer {
    uint64_t node_id;
    uint64_t incarnation; /* differs each time that its process starts */
    enum role role;
    char name[NAME_SIZE];
};

/* What a handshake agreed. Each lane makes its connections from a copy, and wipes that. */
struct session_terms {
    uint64_t local_id;
    uint64_t remote_id;
    bool dialed; /* by this side */
    struct peer peer;
    unsigned peer_workers;
    struct path path; /* to the peer's worker 0 */
    size_t packet_max;
    enum cipher cipher;
    uint8_t send_secret[SECRET_SIZE];
    uint8_t receive_secret[SECRET_SIZE];
};

struct lane;

struct connection {
    struct keyring keys;
    struct lane *lane;
    const struct session_terms *terms; /* without the secrets */
    struct path path;
    uint8_t remote_lane;
    void *user; /* for the lane's owner */

    uint64_t next_counter;
    uint64_t peer_highest; /* the highest counter that the peer has acknowledged */
    struct recovery recovery;
    struct probe probe;
    struct stream *streams[STREAMS_MAX];

    struct replay_window received;
    unsigned unacknowledged; /* packets received that ask for an acknowledgement */
    uint64_t acknowledge_at;
    uint64_t heard_at;
    uint64_t keepalive_at; /* when it last asked a quiet peer for a sign of life */

    bool wants_fill;
    bool failed;

    /* The lane's schedule. */
    bool ready;
    bool timed;
    uint64_t deadline;
    TAILQ_ENTRY(connection) ready_link;
    TAILQ_ENTRY(connection) timed_link;
};

/* Queues a message whose body is `head` and then `tail`. It is sent in the lane's next turn. */
void connection_send(struct connection *connection, enum subprotocol subprotocol, uint8_t type,
                     const struct writer *head, const void *tail, size_t tail_length);

/* A writer of bulk data sends only from the `fill` hook, and only while there is room. */
bool connection_has_room(const struct connection *connection, enum subprotocol subprotocol);
void connection_request_fill(struct connection *connection);

/* Stops the connection, and has the lane tell its owner to end the session. */
void connection_fail(struct connection *connection, int code);
/* Tells the peer, in one packet that may be lost, that the session is over. */
void connection_say_goodbye(struct connection *connection, uint64_t now);
/* Whether the peer has acknowledged all that was queued. */
bool connection_is_drained(const struct connection *connection);

/* The rest is for the lane. */
void connection_init(struct connection *connection, struct lane *lane,
                     const struct session_terms *terms, uint8_t remote_lane, uint64_t now);
void connection_free(struct connection *connection);
void connection_receive(struct connection *connection, const struct packet_header *header,
                        uint8_t *packet, size_t length, uint64_t now);
/* Sends what it can. Gives the time of its next turn, or NEVER. */
uint64_t connection_turn(struct connection *connection, uint64_t now);

/* Streams are in order of priority. */
static const enum subprotocol stream_subprotocols[STREAMS_MAX] = {
    SUBPROTOCOL_HEARTBEAT,
    SUBPROTOCOL_CALLS,
    SUBPROTOCOL_EVENTS,
    SUBPROTOCOL_MIGRATION,
};

/* STREAMS_MAX for a subprotocol that has no stream. */
static inline unsigned stream_index(enum subprotocol subprotocol)
{
    unsigned index = 0;

    while (index < STREAMS_MAX && stream_subprotocols[index] != subprotocol)
        index++;
    return index;
}

static inline struct stream *connection_stream(struct connection *connection, unsigned index)
{
    if (UNLIKELY(!connection->streams[index]))
        connection->streams[index] = stream_create();
    return connection->streams[index];
}
