/*
 * All that the control core and a worker say to each other. Whoever holds a message owns it.
 *
 * An order goes to a worker, which fills in its results and sends it back. A report starts on a
 * worker. The control core frees both, except for packets that it sends.
 */
#pragma once

#include <meshplane/daemon.h>

#include "common/capture.h"
#include "dataplane/transport/location.h"
#include "dataplane/transport/migration.h"

enum order_type {
    ORDER_PACKET,           /* path, and data. It does not come back */
    ORDER_CAPTURE,          /* capture: swaps the empty buffer in data for the records so far */
    ORDER_SESSION_OPEN,     /* terms */
    ORDER_SESSION_CLOSE,    /* route.session */
    ORDER_ROUTE,            /* route: the session to reach a node by */
    ORDER_SPAWN,            /* key and daemon, with settings in data */
    ORDER_INGEST,           /* ingest: where its datagrams go */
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
    ORDER_ASK,              /* key: replaces the question in data with the kind's answer */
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
    ORDER_CHAIN,            /* key and range: fills in its hashes */
    ORDER_SET_ASIDE,       /* key and on_probation, with each struct suspect to pass over in data */
    ORDER_PROTECT,         /* key and protect, with each struct backer_route in data */
    ORDER_AWAIT,           /* key: comes back when all that has been processed is committed */
    ORDER_JOURNAL_WRITTEN, /* the key and data of a REPORT_JOURNAL, which is on disk */
    ORDER_STAND_BY,        /* key, with the member's id, and daemon, with settings in data */
    ORDER_STAND_DOWN,      /* key */
    ORDER_RECALL,          /* key, recall, and a journal's next block in data */
    ORDER_STANDING,        /* key: fills in standing */
    ORDER_PROMOTE,         /* key and promote: comes back when the standby is a waiting resident */
    ORDER_EMIT,            /* key, with a lifecycle daemon's output in data */
    ORDER_DELIVER,         /* key and event, with its record in data: comes back when committed */
    ORDER_SIGNALS,         /* signals */
    ORDER_VITALS,          /* fills in each struct daemon_vitals in data */
    ORDER_QUIET,  /* key and quiet: it takes no more events. Comes back when it has finished */
    ORDER_RESUME, /* key: it takes events again */

    REPORT_PACKET,         /* path, and data */
    REPORT_LOG,            /* level, and text in data */
    REPORT_SESSION_FAILED, /* route.session, and error.code */
    REPORT_SOURCE,         /* key, progress and perhaps error */
    REPORT_TARGET,         /* the same */
    REPORT_BACKER,         /* key, with the member's id, news and perhaps error */
    REPORT_JOURNAL,        /* key, journal, and a block of entries in data */
    REPORT_POISON,         /* key, poison, error, and the event's first bytes in data */
    REPORT_CRASH,          /* key and poison. The worker no longer has the daemon */
};

/* When an acknowledgement, and the outputs behind it, are released. */
enum ack_level {
    ACK_PROCESSED,
    ACK_REPLICATED,
    ACK_DURABLE,
};

struct daemon_spec {
    char name[NAME_SIZE];
    const struct mesh_kind *kind;
    uint8_t public_key[PUBLIC_KEY_SIZE];
    size_t ring_bytes;
    uint64_t memory_bytes; /* the limit of its managed state */
    uint64_t life;
    uint64_t sentinel; /* of a fork's chain, or 0 */
    enum ack_level ack;
    bool is_protected; /* it has a journal, or may have standbys */
};

struct backer_route {
    uint64_t id;
    uint64_t node_id;
    unsigned worker;
    bool in_sync;
};

enum backer_news {
    BACKER_CAUGHT_UP,
    BACKER_STALLED,
    BACKER_FAILED,
};

/* What a standby holds. */
struct standing {
    bool has_copy;
    bool is_fit;       /* that is sound, and of the daemon's present life */
    bool is_recalling; /* its journal */
    uint64_t epoch;
    uint64_t record;
    uint64_t position;       /* of the daemon's inputs */
    uint64_t synced_through; /* the position of its snapshot */
    uint64_t log_bytes;
};

/* An input that a daemon failed on. A timer's has no producer, and its deadline as the sequence. */
struct suspect {
    uint64_t producer;
    uint64_t sequence;
    unsigned tries;
    int signal; /* or 0 */
};

/* The event that a worker is in, in memory that outlasts the process. Else the origin is 0. */
struct trail {
    _Alignas(64) volatile uint64_t origin;
    volatile uint64_t producer;
    volatile uint64_t sequence;
};

struct edge_route {
    uint64_t id; /* its producer id, which no other edge ever has */
    uint64_t origin;
    uint64_t epoch;
    uint64_t life;
    uint64_t node_id;
    unsigned worker;
    uint64_t ticket;
    bool is_feedback;
};

/* The first four follow the daemon from node to node. */
/* clang-format off */
#define DAEMON_STATISTICS(X) \
    X(events) X(outputs) X(errors) X(timers_fired) X(input_position) X(oldest_seq) \
    X(ring_used_bytes) X(producers) X(producers_attached) X(subscribers) X(held_back) \
    X(state_entries) X(state_bytes) X(state_charged_bytes) X(snapshot_bytes) \
    X(unread_outputs) X(log_bytes) X(journal_bytes)
/* clang-format on */

struct daemon_status {
    uint64_t origin;
    bool found;
#define X(name) uint64_t name;
    DAEMON_STATISTICS(X)
#undef X
};

/* What every daemon of the node is to know. */
struct signals {
    uint64_t drain_ends; /* or NEVER, or 0 if there is no drain */
    double backpressure; /* or 0 */
};

struct daemon_vitals {
    uint64_t origin;
    uint64_t epoch;
    bool found;
    enum mesh_health health;
    double saturation;
    char reason[96];
};

static inline const char *daemon_health_name(enum mesh_health health)
{
    return health == MESH_HEALTHY ? "healthy" : health == MESH_DEGRADED ? "degraded" : "unhealthy";
}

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
            uint64_t source_node; /* in a move, or of a standby's active */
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
            uint64_t hash; /* of the chain at that sequence */
        } checkpoint;
        struct {
            uint64_t from;      /* 0 for as old an output as it is likely to keep a while */
            uint64_t to;        /* 0 for the last */
            uint64_t from_hash; /* the parent hash of the first */
            uint64_t to_hash;   /* and that of the output after the last */
        } range;
        struct {
            bool holds;
            bool armed;
        } protect;
        struct {
            bool starts_afresh;  /* all before it is discarded */
            bool starts_segment; /* with the beginning of a whole snapshot */
            bool ends_whole;     /* after which the segments before its own are of no use */
        } journal;
        struct {
            bool starts_segment;
            bool is_last;
            bool is_damaged;
        } recall;
        struct {
            uint64_t life;
        } promote;
        struct {
            struct suspect suspect;
            uint64_t bytes;
        } poison;
        struct {
            uint64_t producer;
            uint64_t sequence;
        } event;
        struct {
            uint64_t grace;
            bool is_for_good;
            bool is_overdue;
        } quiet;
        struct {
            unsigned index;
            struct edge_route route;
        } ingest;
        struct {
            struct capture_options options;
            bool is_new;
            uint64_t missed;
        } capture;
        struct signals signals;
        struct standing standing;
        enum backer_news news;
        bool on_probation;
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
    uint64_t awaited; /* the worker's: the record that it is kept for */

    /* The control core's. */
    void (*done)(struct order *order);
    void *argument;
    STAILQ_ENTRY(order) link;
};

struct order *order_create(enum order_type type, unsigned worker);
/* Wipes it too, since some hold keys. */
void order_destroy(struct order *order);

/*
 * In an order that makes a daemon, its luggage may follow the settings: an empty key, and then for
 * each blob its digest as text, a u64 length and its bytes.
 */
void luggage_begin(struct buffer *luggage);
void luggage_write(struct buffer *luggage, const char *digest, const struct buffer *blob);
/* Gives the length of the settings alone, and the luggage behind them. */
size_t luggage_split(const struct buffer *data, struct reader *luggage);
bool luggage_find(struct reader luggage, const char *digest, struct mesh_bytes *blob);

/* `data` as an array. */
#define ORDER_ITEMS(order, type) ((type *)(order)->data.data)
#define ORDER_ITEM_COUNT(order, type) ((order)->data.length / sizeof(type))
