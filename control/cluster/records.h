/*
 * What the store holds about nodes and daemons. Each value is a JSON object with a "version". A
 * record is changed by editing a copy of its document, so fields of later releases survive.
 */
#pragma once

#include <bsd/sys/tree.h>
#include <jansson.h>

#include "common/buffer.h"
#include "common/identity.h"
#include "dataplane/transport/location.h"

#define RECORD_VERSION 1

#define NODE_PREFIX "nodes/"
#define LIVE_PREFIX "live/" /* the node's announcement, under its lease */
#define LEADER_KEY "leader" /* under the leader's lease */
#define BLOB_PREFIX "blobs/"
#define CHECKPOINT_PREFIX "checkpoints/" /* by the daemon's name */
#define REVOKED_PREFIX "revoked/"
#define DAEMON_PREFIX "daemons/"
#define GRAPH_KEY                                                                   \
    "graph" /* written with each new edge, so that two cannot close a cycle at once \
             */

struct record_key {
    char text[32 + NAME_SIZE];
};

struct record_key record_key(const char *prefix, const char *name);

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
};

struct daemon_record {
    char name[NAME_SIZE];
    int64_t revision;
    json_t *document;
    const char *kind; /* borrowed from the document, like the next five */
    const char *require;
    const char *prefer;
    const char *group;
    const char *filter;
    json_t *settings;
    uint8_t public_key[PUBLIC_KEY_SIZE];
    uint64_t origin;
    size_t ring_bytes;
    uint64_t memory_bytes;
    uint64_t checkpoint_ms; /* or 0 */
    json_t *blobs;          /* digests. Borrowed */
    bool pinned;            /* no policy moves it */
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
    RB_ENTRY(daemon_record) link;
};

/* These give NULL for a value that this release cannot read. */
struct node_record *node_record_parse(const char *name, const char *value, int64_t revision);
struct daemon_record *daemon_record_parse(const char *name, const char *value, int64_t revision);
void node_record_free(struct node_record *node);
void daemon_record_free(struct daemon_record *daemon);

/* Has the transaction replace the record if nobody else has, or with NULL delete it. */
void daemon_record_replace(json_t *transaction, const struct daemon_record *record,
                           json_t *document);

/* The arguments that would spawn one like it. */
json_t *daemon_record_spec(const struct daemon_record *record);
/* Its document for a new life in that seat. Takes over `reason`. */
json_t *daemon_record_restarted(const struct daemon_record *record, const struct seat *seat,
                                json_t *reason);
bool daemon_record_unseal(const struct daemon_record *record, const struct identity *vault,
                          struct identity *identity);

json_t *seat_to_json(const struct seat *seat);
bool seat_from_json(json_t *object, struct seat *seat);

static inline bool seat_equal(const struct seat *a, const struct seat *b)
{
    return a->node_id == b->node_id && a->incarnation == b->incarnation && a->worker == b->worker;
}

/* The settings as a daemon holds them. */
void settings_pack(json_t *settings, struct buffer *packed);
