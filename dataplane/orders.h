/*
 * All that the control core and a worker say to each other. Whoever holds a message owns it.
 *
 * An order goes to a worker, which fills in its results and sends it back. A report starts on a
 * worker. The control core frees both, except for packets that it sends.
 */
#pragma once

#include <meshplane/daemon.h>

#include "dataplane/transport/location.h"
#include "dataplane/transport/migration.h"

enum order_type {
    ORDER_PACKET,        /* path, and data. It does not come back */
    ORDER_SESSION_OPEN,  /* terms */
    ORDER_SESSION_CLOSE, /* route.session */
    ORDER_ROUTE,         /* route: the session to reach a node by */
    ORDER_SPAWN,         /* key and daemon, with settings in data */
    ORDER_CONFIRM,       /* key: the store names this worker the owner */
    ORDER_REMOVE,        /* key */
    ORDER_SET_EDGES,     /* key, with every struct edge_route of the daemon in data */
    ORDER_INSPECT,       /* fills in each struct daemon_status in data */
    ORDER_HORIZON,       /* key: fills data with struct horizon_entry */
    ORDER_COUNTERS,      /* fills data with struct counters and then struct path_status */
    ORDER_LOAD,          /* fills in busy_ns */
    ORDER_MOVE_EXPECT,   /* key and daemon, with settings in data */
    ORDER_MOVE_CANCEL,   /* key: expect it no longer */
    ORDER_MOVE_START,    /* key and start */
    ORDER_MOVE_CUTOVER,  /* key */
    ORDER_MOVE_ABORT,    /* key and error. Ignored once the daemon has been handed over */
    ORDER_MOVE_SETTLE,   /* key and committed: what the store says of the move */

    REPORT_PACKET,         /* path, and data */
    REPORT_LOG,            /* level, and text in data */
    REPORT_SESSION_FAILED, /* route.session, and error.code */
    REPORT_SOURCE,         /* key, progress and perhaps error */
    REPORT_TARGET,         /* the same */
};

struct daemon_spec {
    char name[NAME_SIZE];
    const struct mesh_kind *kind;
    uint8_t public_key[PUBLIC_KEY_SIZE];
    size_t ring_bytes;
    uint64_t life;
};

struct edge_route {
    uint64_t id; /* its producer id, which no other edge ever has */
    uint64_t origin;
    uint64_t epoch;
    uint64_t life;
    uint64_t node_id;
    unsigned worker;
};

/* The first four follow the daemon from node to node. */
#define DAEMON_STATISTICS(X)                                                              \
    X(events)                                                                             \
    X(outputs)                                                                            \
    X(errors)                                                                             \
    X(timers_fired)                                                                       \
    X(input_position) X(oldest_seq) X(ring_used_bytes) X(producers) X(producers_attached) \
        X(subscribers) X(held_back)

struct daemon_status {
    uint64_t origin;
    bool found;
#define X(name) uint64_t name;
    DAEMON_STATISTICS(X)
#undef X
};

#define HORIZON_SHOWN_MAX 1024

struct horizon_entry {
    uint64_t origin;
    uint64_t sequence;
};

struct path_status {
    uint64_t session;
    size_t packet_size; /* the largest in use to any of the peer's workers */
};

struct order {
    enum order_type type;
    unsigned worker;
    struct move_key key; /* its id is 0 outside a move */
    union {
        struct path path;
        struct session_terms terms;
        struct {
            uint64_t node_id;
            uint64_t session;
        } route;
        struct {
            struct daemon_spec spec;
            uint64_t seed;        /* of its random numbers, at spawn */
            uint64_t source_node; /* in a move */
            unsigned source_worker;
        } daemon;
        struct {
            struct location target;
            struct identity identity; /* the daemon's, to sign the hand-over */
        } start;
        struct {
            enum move_phase phase;
            uint64_t state_bytes;
            uint64_t pause;
        } progress;
        uint64_t busy_ns;
        bool committed;
        int level;
    };
    struct buffer data;
    struct error error;

    /* The control core's. */
    void (*done)(struct order *order);
    void *argument;
    STAILQ_ENTRY(order) link;
};

struct order *order_create(enum order_type type, unsigned worker);
/* Wipes it too, since some hold keys. */
void order_destroy(struct order *order);

/* `data` as an array. */
#define ORDER_ITEMS(order, type) ((type *)(order)->data.data)
#define ORDER_ITEM_COUNT(order, type) ((order)->data.length / sizeof(type))
