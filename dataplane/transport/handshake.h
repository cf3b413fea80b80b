/* What the two sides of a handshake share, and what they need of the endpoint. Not for others. */
#pragma once

#include "dataplane/transport/endpoint.h"

#define NOISE_PROLOGUE "meshplane 1"

/* The first packet is padded to outweigh its answer, so a forged source amplifies nothing. */
#define INITIATION_SIZE 400
#define HANDSHAKE_PACKET_MAX PACKET_BASE

/* A verdict is an index into this. One that is not there means VERDICT_REFUSED. */
static const int verdict_codes[] = {0, -EKEYREJECTED, -EKEYEXPIRED, -ECONNREFUSED, -EKEYREVOKED};
#define VERDICT_REFUSED 3

struct handshake {
    struct noise noise;
    uint64_t deadline;

    /* The dialer's. */
    uint64_t node_id;
    struct path paths[DIAL_PATHS_MAX];
    unsigned path_count;
    unsigned path_index;
    unsigned tries;
    bool has_cookie;
};

/* hello.c: the payload of the second and third messages. */
void hello_write(const struct session *session, struct writer *hello);
/* Checks the peer, and fills in the session's terms but for their secrets. */
int hello_accept(struct session *session, const struct writer *hello, struct error *error);
void reset_token(const struct endpoint *endpoint, uint64_t local_id, uint8_t token[TOKEN_SIZE]);

/* dial.c. Each of these says whether the packet made sense. */
bool dial_on_response(struct session *session, struct reader *body);
bool dial_on_cookie(struct session *session, struct reader *body);
bool dial_on_verdict(struct session *session, struct reader *body);
void dial_on_deadline(struct session *session);

/* answer.c */
bool answer_on_initiation(struct endpoint *endpoint, uint64_t remote_id, struct reader *body,
                          const struct path *from);
bool answer_on_finish(struct session *session, struct reader *body);

/* endpoint.c */
struct session *session_create(struct endpoint *endpoint, enum session_state state);
void session_index_remote(struct session *session);
void session_open(struct session *session);
/* Sends a handshake packet and keeps it, or sends the kept one if `packet` is NULL. */
void session_transmit(struct session *session, const struct writer *packet);
void endpoint_transmit(struct endpoint *endpoint, const struct path *path, const void *packet,
                       size_t length);
