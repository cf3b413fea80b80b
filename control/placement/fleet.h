/*
 * The nodes as placement sees them, indexed by what they can do, and the choice of a node and a
 * worker for a daemon. It does no I/O and reads no clock. The control core's thread.
 */
#pragma once

#include <jansson.h>

#include "common/bounds.h"
#include "common/failure.h"
#include "common/map.h"
#include "common/options.h"

#define WORKER_ANY (-1)

enum health {
    HEALTH_HEALTHY,
    HEALTH_DEGRADED,    /* taken only if no healthy node will do */
    HEALTH_UNREACHABLE, /* ruled out */
};

struct kinds;
struct fleet;

/* Borrows both. The custom filters come from the plugins in `kinds`. */
struct fleet *fleet_create(const struct placement_options *options, const struct kinds *kinds);
void fleet_destroy(struct fleet *fleet);

/*
 * Adds a node, or replaces what it had announced. A new node is healthy. `announcement` is borrowed
 * for the call:
 *
 *   {"workers": 2, "max_daemons": 100000, "load_percent": [12, 40],
 *    "tags": ["hardware.gpu", "subprotocol:0x0500"], "metadata": {"software.cuda": "12.1"},
 *    "kinds": {"tally": {"requires": "", "prefers": ""}}}
 *
 * With NULL, the node is known but down, which is what explanations then say of it. Fails, and
 * leaves it down, if the announcement is malformed or over a limit.
 */
int fleet_put(struct fleet *fleet, uint64_t node_id, const char *name, json_t *announcement,
              struct error *error);
void fleet_remove(struct fleet *fleet, uint64_t node_id);
/* `rtt` is from this node, or 0 if it is not known. */
void fleet_set_health(struct fleet *fleet, uint64_t node_id, enum health health, uint64_t rtt);
/* What MeshOS holds against a node. */
struct welcome {
    bool is_cordoned; /* it keeps its daemons, and gets no others */
    bool is_away;     /* in maintenance, so it does not even get its own back */
    bool is_avoided;  /* it counts as degraded */
    double ramp;      /* from 0, just after maintenance, to 1 */
};

/* Says whether anything but the ramp has changed. */
bool fleet_set_welcome(struct fleet *fleet, uint64_t node_id, const struct welcome *welcome);
/* A daemon of that spread group has come (+1) or gone (-1). The node need not be known yet. */
void fleet_count(struct fleet *fleet, uint64_t node_id, unsigned worker, const char *group,
                 int change);

struct placement_request {
    const char *kind;
    const char *require;  /* a predicate, or "" */
    const char *prefer;   /* the same, but only for the score */
    const char *group;    /* daemons of one group keep apart */
    const char *filter;   /* the id of a custom filter, or "" */
    const uint64_t *near; /* the nodes of the daemons that it has edges with */
    size_t near_count;
    const uint64_t *excluded; /* the nodes of the other members of its standby group */
    size_t excluded_count;

    uint64_t node_id; /* that the operator chose, or 0 */
    int worker;       /* the same, or WORKER_ANY */

    /* Where the daemon is counted now, if anywhere. Its own count is left out of the scores. */
    uint64_t home_node;
    unsigned home_worker;
    /* It must leave: for another node, unless `node_id` is its home and `worker` another. */
    bool moving;
};

struct placement {
    uint64_t node_id;
    unsigned worker;
    /* "operator", "capability_match", "affinity_match", "load_balance" or "migration". */
    const char *reason;
    char detail[160]; /* for people */
};

/* The error names the requirement that no node meets, or whatever else ruled them all out. */
int fleet_place(struct fleet *fleet, const struct placement_request *request,
                struct placement *placement, struct error *error);

/*
 * The same reckoning for every node, best first, and at most `limit` of them:
 *   [{"node", "score", "worker", "capability", "load", "anti_affinity", "resource_fit",
 *     "proximity", "filter", "daemons", "degraded"}, or {"node", "ruled_out": why}]
 */
json_t *fleet_explain(struct fleet *fleet, const struct placement_request *request, size_t limit);

/* The totals alone, from 0 to 1, of the nodes that nothing rules out. */
struct node_scores {
    struct map by_node; /* of double */
    double *values;
};

struct node_scores fleet_score(struct fleet *fleet, const struct placement_request *request);
void node_scores_free(struct node_scores *scores);

/* The names of the nodes that are up and meet a predicate, in order, or NULL if it is malformed. */
json_t *fleet_query(struct fleet *fleet, const char *predicate, struct error *error);

/* The error gives the column. */
int predicate_check(const char *predicate, struct error *error);

/* What a node announces of itself. */
struct self_description {
    unsigned workers;
    uint64_t max_daemons;
    const struct kinds *kinds;
    const char (*tags)[NAME_SIZE];
    unsigned tag_count;
    json_t *metadata; /* detected and configured, as text by key. A value of "" makes it a tag */
};

/* An announcement with no load. The caller fills in "load_percent". */
json_t *announcement_create(const struct self_description *self);
