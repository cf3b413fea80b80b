/*
 * A process's sessions: it makes them with handshakes, runs their control lane, and ends them.
 * The control core's thread, or the client's.
 *
 * A session serves the side that dialed it: that side makes the calls and opens the flows. Two
 * nodes that use each other thus have two sessions, and no tie between them needs breaking.
 */
#pragma once

#include "common/clock.h"
#include "dataplane/transport/lane.h"
#include "dataplane/transport/noise.h"
#include "dataplane/transport/ration.h"

#define TOKEN_SIZE 16 /* of a cookie, and of the proof that a session is gone */
#define REVOKED_FORMAT \
    "the certificate of '%s' has been revoked: make a new one with `meshctl issue`"
#define DIAL_PATHS_MAX (PORTS_MAX + 1)

enum session_state {
    SESSION_INITIATED, /* dialing: awaits the second message */
    SESSION_FINISHED,  /* dialing: awaits the verdict */
    SESSION_RESPONDED, /* answering: awaits the third message */
    SESSION_REFUSED,   /* answering: kept for a while, to repeat the refusal */
    SESSION_OPEN,
    SESSION_ENDED, /* freed in the endpoint's next turn */
};

struct session {
    enum session_state state;
    struct session_terms terms; /* without the secrets, once it is open */
    struct certificate certificate;
    struct connection *connection; /* on the control lane, once it is open */
    void *user;                    /* for the endpoint's owner */
    unsigned unanswered;           /* calls that the peer has made */
    unsigned renewals;             /* that it has shown in this second */

    struct endpoint *endpoint;
    struct handshake *handshake;
    uint8_t reset_token[TOKEN_SIZE];
    struct buffer last_sent; /* handshake packet, for when it was lost */
    struct error reason;     /* for its end */
    TAILQ_ENTRY(session) link;
};

struct endpoint_hooks {
    /* `session->terms` has its secrets during this call, for the other lanes. */
    void (*opened)(void *owner, struct session *session);
    /* For each session that was dialed or opened. It is freed on return. */
    void (*ended)(void *owner, struct session *session);
    int (*message)(void *owner, struct session *session, enum subprotocol subprotocol, uint8_t type,
                   struct reader *body);
    size_t (*packet_max)(void *owner, unsigned port);
    /* May be NULL. */
    bool (*is_revoked)(void *owner, const uint8_t public_key[PUBLIC_KEY_SIZE]);
};

struct endpoint {
    const struct credentials *credentials;
    const struct transport_options *options;
    struct counters *counters;
    struct packet_output output;
    const struct endpoint_hooks *hooks;
    void *owner;
    unsigned workers;
    bool answers; /* handshakes that others start */

    struct moment time;
    uint64_t incarnation;
    struct noise_keypair static_key;
    struct lane lane;
    struct map by_local_id;
    struct map by_remote_id;
    TAILQ_HEAD(session_list, session) open;
    struct session_list opening;
    struct session_list ended;
    unsigned answering;             /* of the opening ones */
    uint8_t secret[SECRET_SIZE];    /* of this process, for cookies */
    uint64_t renewal_is_news_until; /* to a peer whose handshake began before it */

    /* What is rationed by the second. */
    uint64_t second_ends;
    unsigned initiations;
    unsigned resets;
    unsigned complaints;
    struct rations rations;
};

/* The caller has filled in the fields above `time`, and zeroed the rest. */
void endpoint_init(struct endpoint *endpoint, struct moment time);
/* Ends every session first. */
void endpoint_free(struct endpoint *endpoint);

/*
 * Tries the paths in order. The session opens or ends later, never in this call. A `node_id` other
 * than 0 must be the peer's.
 */
struct session *endpoint_dial(struct endpoint *endpoint, const struct path *paths, unsigned count,
                              uint64_t node_id);
/* The `ended` hook is called in the endpoint's next turn. */
PRINTF_LIKE(3, 4) void session_end(struct session *session, int code, const char *format, ...);
/* Ends a session because one of its connections failed with `code`. */
void session_fail(struct session *session, int code);
/* NULL unless it is open. */
struct session *endpoint_find(const struct endpoint *endpoint, uint64_t local_id);

void endpoint_receive(struct endpoint *endpoint, uint8_t *packet, size_t length,
                      const struct path *from, struct moment time);
/* Gives the time of the next turn. */
uint64_t endpoint_turn(struct endpoint *endpoint, struct moment time);

/* Whether something since the last turn has brought the next one forward. */
static inline bool endpoint_has_news(const struct endpoint *endpoint)
{
    return !TAILQ_EMPTY(&endpoint->ended) || !TAILQ_EMPTY(&endpoint->lane.ready);
}
