/*
 * All that the control core does, without its I/O: reports and the time go in, and orders come
 * out. It also holds the state that its parts share. The control core's thread.
 */
#pragma once

#include "common/timers.h"
#include "control/cluster/directory.h"
#include "control/lifecycle/thread.h"
#include "control/metrics/sheet.h"
#include "control/store/server.h"
#include "dataplane/daemon/kind.h"
#include "dataplane/orders.h"

struct control_config {
    const struct credentials *credentials;
    const struct transport_options *transport;
    const struct daemon_options *daemons;
    const struct cluster_options *cluster;
    const struct meshos_options *meshos;
    const struct placement_options *placement;
    const struct migration_options *migration;
    const struct mesh_policy *policy;
    struct shelf *shelf;
    struct journal_disk *journal_disk;
    struct journal_disk *action_disk;
    struct trail
        *trails; /* one for each of WORKERS_MAX, as the last process left them. May be NULL */
    const struct kinds *kinds;
    json_t *metadata;
    const char (*tags)[NAME_SIZE];
    unsigned tag_count;
    unsigned workers;
    struct contacts contacts;
    struct database *database; /* if this node embeds the store */
    const struct address *seeds;
    unsigned seed_count;
    const struct ingest_options *ingests;
    unsigned ingest_count;
    const struct declarations *declarations; /* of aggregators. May be NULL */
    uint64_t listed_daemons;                 /* that have metrics of their own */
    const char *metrics_address;             /* or NULL */
};

#define MOVE_REASONS 5

struct control;
struct store_watcher;

struct control_driver {
    void *driver;
    void (*send)(void *driver, struct order *order);
    bool (*takes_packets)(void *driver);
    bool (*route)(void *driver, const struct contact *contact, struct path *path);
    size_t (*packet_max)(void *driver, unsigned port);
    struct offloader offloader;
    struct thread_driver threads; /* only if the node has lifecycle kinds */
    /* How many bytes this node could still allocate. May be NULL. */
    uint64_t (*free_memory)(void *driver);
    /* Adds the metrics that only the driver knows. May be NULL. */
    void (*measure)(void *driver, struct sheet *sheet);
    /* The node has joined the cluster, for the first time. */
    void (*ready)(void *driver);
    /* The node cannot go on. */
    void (*fatal)(void *driver, const struct error *error);
    /* Opens a store that no node embeds, such as etcd. If it is NULL, one node does. */
    struct store *(*open_store)(void *driver, struct control *control,
                                const struct store_watcher *watcher);
};

/* Whoever dials a session puts one of these in its `user`. */
struct session_user {
    void (*opened)(struct session_user *user, struct session *session);
    void (*ended)(struct session_user *user, struct session *session);
};

struct control {
    const struct control_config *config;
    struct control_driver driver;
    uint64_t node_id;
    uint64_t started_wall;
    struct counters counters;
    struct histograms histograms;
    uint64_t moves_by_reason[MOVE_REASONS];
    struct collector *collector;
    struct endpoint endpoint;
    struct calls calls;
    struct timers timers;
    uint8_t packet[PACKET_MAX];

    struct store_server *server;
    struct store *store;
    struct directory directory;
    bool has_directory;        /* it has read the whole store at least once */
    bool has_unseen_deletions; /* the changes being taken in are from a listing that lacks keys */
    struct presence *presence;
    struct leader *leader;
    struct timer heartbeat;
    struct map peers;       /* by node id */
    struct map tenants;     /* the daemons that this node owns, by origin */
    struct map incomings;   /* and those that are moving here */
    struct map reserves;    /* its standbys, by origin */
    struct map journals;    /* by origin */
    json_t *stray_journals; /* for how many sweeps the directory has not known each */
    struct map
        incidents;     /* crashes and poison events that the store has yet to hear of, by origin */
    struct map chores; /* the leader's, by group id */
    json_t *watches;   /* of clients, by name */
    json_t *changed_watches;
    struct meshos *meshos;
    struct edge_route *ingest_routes; /* as each worker was last told, for each ingest */
    struct map exports;               /* copies of the store that are being backed up, by session */
    struct map uploads;               /* of blobs, by their id */
    struct sweeper *sweeper;
    unsigned checkpoints_running;
    json_t *history; /* of the moves that have left this node, oldest first */
    struct balancer *balancer;
    struct lifecycles {
        struct map runners;   /* by origin */
        struct map abandoned; /* by their producer ids */
        bool winding_down;
    } lifecycles;
    struct {
        uint64_t id;
        uint64_t until; /* or 0 */
        bool is_reading;
    } capture;
    bool stopping;
    TAILQ_HEAD(, job) jobs;
    STAILQ_HEAD(, job) behind_barrier, for_next_barrier, awaiting;
    bool barrier_sent;
    TAILQ_HEAD(, orchestration) orchestrations;
    TAILQ_HEAD(, outgoing) outgoings;
};

struct control *control_create(const struct control_config *config,
                               const struct control_driver *driver, struct moment time);
/* Tells the cluster that the node is leaving. It takes one more turn to send that. */
void control_leave(struct control *control, struct moment time);
/* Says goodbye to every peer. No offloaded work may be running. Orders may go unanswered. */
void control_destroy(struct control *control);

/* The driver calls this before anything else, whenever it wakes. */
static inline void control_set_time(struct control *control, struct moment time)
{
    control->endpoint.time = time;
}

/* Takes over a worker's report, or an order that has come back. */
void control_take(struct control *control, struct order *report);
/* Gives the time of the next turn. */
uint64_t control_turn(struct control *control);

/* For the control core's parts. */
static inline uint64_t control_now(const struct control *control)
{
    return control->endpoint.time.now;
}

/* Since 1970, as records and answers give it. */
static inline json_int_t control_wall_ms(const struct control *control)
{
    return (json_int_t)(control->endpoint.time.wall / MILLISECOND);
}

static inline const char *control_name(const struct control *control)
{
    return control->config->credentials->certificate.name;
}

static inline void control_after(struct control *control, struct timer *timer, uint64_t delay,
                                 timer_fired *fired)
{
    timer_start(&control->timers, timer, control_now(control) + delay, fired);
}

static inline void control_order(struct control *control, struct order *order)
{
    control->driver.send(control->driver.driver, order);
}

/* Something has happened that the coordinator, or a job that waits, may have to act on. */
void control_review_soon(struct control *control);
/* A node's record, announcement or health has changed. */
void control_on_node_changed(struct control *control);

/* An order that is about one epoch of a daemon, or one move. */
struct order *order_about(enum order_type type, unsigned worker, const struct move_key *key);
/* The paths that reach a node, best first. `node_id` may be 0 if it is not known. */
unsigned control_paths(const struct control *control, uint64_t node_id,
                       const struct contacts *contacts, struct path paths[DIAL_PATHS_MAX]);
