/* Two lanes joined by a wire that a test can watch and disturb, on a clock that it advances. */
#pragma once

#include "dataplane/transport/lane.h"

#define WIRE_SESSION 7
#define WIRE_PACKETS_MAX 1024

struct wire_packet {
    size_t length;
    uint8_t data[PACKET_MAX];
};

/* What one lane has sent that the other has not been given yet. */
struct wire_queue {
    bool backed_up;
    unsigned count;
    struct wire_packet packets[WIRE_PACKETS_MAX];
};

struct side {
    struct lane lane;
    struct counters counters;
    struct connection *connection;
    struct wire_queue sent;
    struct buffer received; /* the bodies of its messages, one after another */
    unsigned messages;
    int failure;
};

struct wire {
    struct transport_options options;
    uint64_t now;
    struct side a;
    struct side b;
    /* Says whether a packet is lost. May be NULL. */
    bool (*loses)(const struct wire_packet *packet);
};

struct packet_output wire_output(struct wire_queue *queue);
/* The terms of one end of a session, as a handshake would have left them. */
struct session_terms wire_terms(enum cipher cipher, bool dialed);
struct packet_header wire_header(const struct wire_packet *packet);

struct wire *wire_create(enum cipher cipher);
void wire_destroy(struct wire *wire);
/* Queues a message, and gives the side a turn. */
void wire_send(struct wire *wire, struct side *from, const void *body, size_t length);
/* Gives a copy of one packet to a side. */
void wire_give(struct wire *wire, struct side *to, const struct wire_packet *packet);
/* Lets packets and time pass, until all is acknowledged or a side has failed. */
void wire_settle(struct wire *wire);
