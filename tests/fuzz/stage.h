/*
 * A worker's host with one daemon, and a node at the other end of two sessions who seals whatever
 * it is given. It serves every target that ends in a daemon.
 */
#pragma once

#include "dataplane/daemon/resident.h"
#include "dataplane/daemon/snapshot.h"

#define STAGE_NODE 9 /* the id at both ends, so that what one stage says suits another */

/* Who dialed. Producers, a move's source and an active do. */
enum side {
    SIDE_ANSWERED,
    SIDE_DIALED,
};

extern struct stage {
    struct host host;
    struct identity identity;
    struct daemon_spec spec;
    struct move_key key;
    struct error error; /* the last */
    unsigned refusals;  /* orders and reports that had an error */
} stage;

void stage_open(enum ack_level ack);
/* Says whether the host refused nothing, and dropped nothing. */
bool stage_close(void);
void stage_reconnect(enum side side);

/* Takes over the order's data. An order without a key gets the stage's. */
void stage_obey(enum order_type type, struct order order);
void stage_wait(uint64_t time);

/* A header and its payload in the clear. The session's id is filled in. */
void stage_send_packet(enum side side, struct reader packet);
/* In order, and acknowledging all that the host has sent. A migration message gets the key. */
void stage_send(enum side side, enum subprotocol subprotocol, uint8_t type, struct reader body);

/* Each is about the daemon at the stage's key. */
void stage_spawn(void);
void stage_stand_by(void);
void stage_promote(void);
/* Has it serve, with `standbys` to feed if it is protected. */
void stage_confirm(unsigned standbys);
void stage_start_move(void);
/* Gives it `count` events, from a producer whose flow has that id. */
void stage_publish(uint32_t flow, unsigned count);
void stage_subscribe(uint32_t flow);
/* Puts it through all that reads its state, to show up what a parser let by. False if it is absent.
 */
bool stage_exercise(void);

/* These append the body of a flow's message, and fill an empty buffer with a snapshot. */
void stage_write_open(struct buffer *body, uint32_t flow, uint8_t flags);
void stage_write_events(struct buffer *body, uint32_t flow, unsigned count);
void stage_snapshot(struct daemon *daemon, enum snapshot_scope scope, struct buffer *bytes);
