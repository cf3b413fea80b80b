/*
 * What the store holds about nodes and daemons. Each value is a JSON object with a "version". A
 * record is changed by editing a copy of its document, so fields of later releases survive.
 */
#pragma once

#include <bsd/sys/tree.h>
#include <jansson.h>

#include "common/buffer.h"
#include "common/identity.h"
#include "dataplane/orders.h"

#define RECORD_VERSION 1

#define NODE_PREFIX "nodes/"
#define LIVE_PREFIX "live/" /* the node's announcement, under its lease */
#define LEADER_KEY "leader" /* under the leader's lease */
#define BLOB_PREFIX "blobs/"
#define CHECKPOINT_PREFIX "checkpoints/" /* by the daemon's name */
#define CHAIN_PREFIX "chains/"           /* likewise */
#define POISON_PREFIX "poison/"          /* likewise */
#define REVOKED_PREFIX "revoked/"
#define DAEMON_PREFIX "daemons/"
/* Written with each new edge, so that two cannot close a cycle at once. */
#define GRAPH_KEY "graph"

struct store;

struct record_key {
    char text[32 + NAME_SIZE];
};

struct record_key record_key(const char *prefix, const char *name);

/* NULL for a value of another version. */
json_t *record_load(const char *value);
/* The same for what the store has under that key, and NULL if it has nothing. */
json_t *record_find(const struct store *store, const char *prefix, const char *name);
/* An identity, as only nodes can open it. */
json_t *record_seal(const struct identity *identity, const struct identity *vault);
bool record_unseal(const json_t *document, const char *key, const struct identity *vault,
                   struct identity *identity);

struct node_record {
    char name[NAME_SIZE];
    int64_t revision;
    json_t *document;
    uint64_t node_id;
    uint64_t incarnation;
    uint8_t public_key[PUBLIC_KEY_SIZE];
    unsigned workers;
    struct contacts contacts;
    bool has_left;        /* it stopped in good order */
    json_t *announcement; /* verified, and NULL unless this incarnation holds a lease */
    RB_ENTRY(node_record) link;
};

/* One worker of one incarnation of a node. */
struct seat {
    uint64_t node_id;
    uint64_t incarnation;
    unsigned worker;
};

struct edge_record {
    uint64_t id;
    uint64_t origin; /* of the daemon that it feeds. If that is gone, so is the edge */
    bool is_feedback;
};

#define MEMBERS_LISTED_MAX (2 * STANDBYS_MAX) /* since each may be moving */

struct standby_record {
    unsigned index; /* in its group, which its identity derives from */
    uint64_t id;    /* new each time that it is placed, or leaves the in-sync set */
    struct seat seat;
    bool in_sync;
    bool is_leaving; /* once the other with its index is in sync */
};

struct daemon_record {
    char name[NAME_SIZE];
    int64_t revision;
    /*
     * Every node has a record of every daemon, and a parsed document takes 4 KiB. So this keeps the
     * store's text, and as JSON only those fields that an ordinary daemon lacks, or NULL.
     */
    json_t *text;
    json_t *extras;
    char *kind; /* and after it the next four */
    const char *require;
    const char *prefer;
    const char *group;
    const char *filter;
    json_t *settings; /* borrowed from the extras, or NULL if it has none */
    uint8_t public_key[PUBLIC_KEY_SIZE];
    uint64_t origin;
    size_t ring_bytes;
    uint64_t memory_bytes;
    uint64_t checkpoint_ms; /* or 0 */
    json_t *blobs;          /* digests. Likewise */
    bool pinned;            /* no policy moves it */
    unsigned copies;        /* of its stored history, or 0 if it was given no number */
    bool reads_blobs;       /* so it cannot start without them */
    bool is_graceful;       /* its kind wants to hear of a stop */
    bool is_stopping;
    uint64_t grace_ms; /* for that */
    uint64_t crashes;
    uint64_t epoch;
    uint64_t life; /* the epoch at which its state last started afresh */
    struct seat seat;
    struct {
        uint64_t id; /* 0 unless a move is intended */
        uint64_t orchestrator;
        struct seat target;
        const char *reason; /* borrowed */
        uint64_t bytes_per_s;
        bool stop_and_copy;
    } move;
    unsigned edge_count;
    struct edge_record *edges;

    enum ack_level ack;
    bool is_protected; /* it has a journal, or may have standbys */
    bool is_armed;     /* in this life, so it may have acknowledged what only its copies have */
    unsigned standbys_wanted;
    unsigned active_index;
    unsigned standby_count;
    struct standby_record *standbys;
    uint64_t taken_over; /* the epoch at which a standby or a journal last became the active */
    bool has_crashed;    /* in this epoch, while its node lives on */

    uint64_t group_id; /* of the replicas or forks that it is one of, or 0 */
    json_t *lineage;   /* its fork record and its ancestors', or NULL. Borrowed */
    uint64_t sentinel;
    RB_ENTRY(daemon_record) link;
};

/* These give NULL for a value that this release cannot read. */
struct node_record *node_record_parse(const char *name, const char *value, int64_t revision);
struct daemon_record *daemon_record_parse(const char *name, json_t *text, int64_t revision);
void node_record_free(struct node_record *node);
void daemon_record_free(struct daemon_record *daemon);

/* These give the caller a copy: of the whole document, and of one field or NULL. */
json_t *daemon_record_document(const struct daemon_record *record);
json_t *daemon_record_field(const struct daemon_record *record, const char *key);

/* Has the transaction replace the record if nobody else has, or with NULL delete it. */
void daemon_record_replace(json_t *transaction, const struct daemon_record *record,
                           json_t *document);

/* With all else that the store has under its name. */
void daemon_record_delete(json_t *transaction, const struct daemon_record *record);

/* The arguments that would spawn one like it. */
json_t *daemon_record_spec(const struct daemon_record *record);
/* Its document for the next epoch in that seat, and the same for a new life. They take `reason`. */
json_t *daemon_record_reseated(const struct daemon_record *record, const struct seat *seat,
                               json_t *reason);
json_t *daemon_record_restarted(const struct daemon_record *record, const struct seat *seat,
                                json_t *reason);
bool daemon_record_unseal(const struct daemon_record *record, const struct identity *vault,
                          struct identity *identity);

/* Whether a standby or a journal has all that it has acknowledged. */
bool record_has_heir(const struct daemon_record *record);
/* Whether it came from a backup, after which a standby may have gone further than its journal. */
bool record_is_doubted(const struct daemon_record *record);
/* Its document once it is to stop within that time. */
json_t *daemon_record_stopping(const struct daemon_record *record, uint64_t grace_ms);
const struct standby_record *record_standby_on(const struct daemon_record *record,
                                               uint64_t node_id);
json_t *standbys_to_json(const struct standby_record *standbys, unsigned count);
const char *ack_level_name(enum ack_level level);
/* -1 if it is none. */
int ack_level_from_name(const char *name);

json_t *seat_to_json(const struct seat *seat);
bool seat_from_json(json_t *object, struct seat *seat);

static inline bool seat_equal(const struct seat *a, const struct seat *b)
{
    return a->node_id == b->node_id && a->incarnation == b->incarnation && a->worker == b->worker;
}

/* The settings as a daemon holds them. */
void settings_pack(json_t *settings, struct buffer *packed);
