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
    ORDER_PACKET,           /* path, and data. It does not come back */
    ORDER_SESSION_OPEN,     /* terms */
    ORDER_SESSION_CLOSE,    /* route.session */
    ORDER_ROUTE,            /* route: the session to reach a node by */
    ORDER_SPAWN,            /* key and daemon, with settings in data */
    ORDER_CONFIRM,          /* key: the store names this worker the owner */
    ORDER_REMOVE,           /* key */
    ORDER_SET_EDGES,        /* key, with every struct edge_route of the daemon in data */
    ORDER_INSPECT,          /* fills in each struct daemon_status in data */
    ORDER_HORIZON,          /* key: fills data with struct horizon_entry */
    ORDER_COUNTERS,         /* fills data with struct counters and then struct path_status */
    ORDER_LOAD,             /* fills in busy_ns */
    ORDER_BUSIEST,          /* fills data with struct daemon_load, and starts measuring again */
    ORDER_STATE_GET,        /* key: replaces the key in data with its value */
    ORDER_STATE_LIST,       /* key and listing: fills data with struct state_entry */
    ORDER_CHECKPOINT_BEGIN, /* key and checkpoint */
    ORDER_CHECKPOINT_READ,  /* key: fills data with the next bytes, and sets checkpoint.done */
    ORDER_CHECKPOINT_END,   /* key */
    ORDER_RESTORE,          /* key, restore, and a checkpoint's next bytes in data */
    ORDER_MOVE_EXPECT,      /* key and daemon, with settings in data */
    ORDER_MOVE_CANCEL,      /* key: expect it no longer */
    ORDER_MOVE_START,       /* key and start */
    ORDER_MOVE_CUTOVER,     /* key */
    ORDER_MOVE_ABORT,       /* key and error. Ignored once the daemon has been handed over */
    ORDER_MOVE_SETTLE,      /* key and committed: what the store says of the move */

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
    uint64_t memory_bytes; /* the limit of its managed state */
    uint64_t life;
};

struct edge_route {
    uint64_t id; /* its producer id, which no other edge ever has */
    uint64_t origin;
    uint64_t epoch;
    uint64_t life;
    uint64_t node_id;
    unsigned worker;
    uint64_t ticket;
};

/* The first four follow the daemon from node to node. */
/* clang-format off */
#define DAEMON_STATISTICS(X) \
    X(events) X(outputs) X(errors) X(timers_fired) X(input_position) X(oldest_seq) \
    X(ring_used_bytes) X(producers) X(producers_attached) X(subscribers) X(held_back) \
    X(state_entries) X(state_bytes) X(state_charged_bytes) X(snapshot_bytes)
/* clang-format on */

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

#define BUSIEST_MAX 16

struct daemon_load {
    uint64_t origin;
    double share; /* of the time that the worker's daemons took */
};

#define STATE_SHOWN_MAX 256 /* bytes of each key and value in a listing */
#define STATE_PAGE_ENTRIES 512

struct state_entry {
    size_t key_length;
    size_t value_length;
    uint8_t key[STATE_SHOWN_MAX];
    uint8_t value[STATE_SHOWN_MAX];
};

#define CHECKPOINT_SLICE (256 * KIB) /* that one order reads or restores */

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
            bool has_checkpoint;  /* it is not there until ORDER_RESTORE has given it all */
            uint64_t source_node; /* in a move */
            unsigned source_worker;
        } daemon;
        struct {
            struct location target;
            struct identity identity; /* the daemon's, to sign the hand-over */
            uint64_t bytes_per_s;     /* or 0 */
            bool stop_and_copy;
        } start;
        struct {
            enum move_phase phase;
            uint64_t state_bytes;
            uint64_t sent_bytes;
            uint64_t pause;
        } progress;
        struct {
            bool incremental; /* asked for, and then granted or not */
            bool done;
            uint64_t unchanged_at; /* at this input position it is not begun, and is `done` */
            uint64_t position;
            uint64_t sequence;
        } checkpoint;
        struct {
            bool ends_layer;
            bool ends_checkpoint;
        } restore;
        struct mesh_cursor listing;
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
