/* One request, weighed against the fleet. For this folder alone. The control core's thread. */
#pragma once

#include <meshplane/placement.h>

#include "common/buffer.h"
#include "control/placement/match.h"
#include "control/placement/roster.h"

#define LANDMARKS_MAX 16

/* In the order that they are tried, so a later one means that the node came closer. */
enum veto {
    VETO_DOWN,
    VETO_UNREACHABLE,
    VETO_KIND,
    VETO_KIND_REQUIREMENT,
    VETO_REQUIREMENT,
    VETO_MIGRATION,
    VETO_WORKER,
    VETO_HOME,
    VETO_TAKEN,
    VETO_AWAY,
    VETO_CORDONED,
    VETO_FULL,
    VETO_FILTER,
    VETO_NONE,
};

/* Each from 0, the worst, to 1. */
struct score {
    double capability;
    double load;
    double anti_affinity;
    double resource_fit;
    double proximity;
    double filter;
    double total; /* their weighted mean */
};

/* A node that nothing rules out. */
struct candidate {
    const struct member *member;
    uint32_t daemons; /* like the next, without the daemon that is being placed */
    uint32_t siblings;
    int verdict; /* the filter's */
};

/* A predicate, with the scarce resources that it asks for. */
struct wish {
    struct matcher matcher;
    uint8_t scarce;
};

/* A kind's predicate. Nodes may have different builds of the kind, so each is asked for its own. */
struct kind_wishes {
    struct column column;
    const struct symbol *text; /* the last that was looked up */
    struct wish *wish;
};

/* A `topology.*` value of the nodes that the daemon should be near. */
struct landmark {
    struct capability capability;
    struct column column;
    double weight;
};

struct reckoning {
    struct fleet *fleet;
    struct placement_request request; /* with "" for every text that was NULL */
    struct kind_wishes kind_requires;
    struct kind_wishes kind_prefers;
    struct map wishes; /* that those two have parsed, by the address of the text */
    struct column migration;
    uint32_t *siblings; /* the daemons of its group, by slot, or NULL */
    bool group_is_kind; /* as it is for a daemon that was given no group */

    const struct mesh_filter *filter;
    struct buffer filter_tags;
    struct buffer filter_metadata;
    char filter_reason[MESH_REASON_SIZE];

    struct landmark landmarks[LANDMARKS_MAX];
    unsigned landmark_count;

    struct score weights; /* as shares of their sum */
    struct candidate *candidates;
    size_t count;
    /* Counts are scored against the best on offer: among the healthy, and among the degraded. */
    struct baseline {
        uint64_t daemons; /* on the node with the fewest for each worker */
        uint64_t workers;
        uint32_t siblings;
    } baselines[HEALTH_UNREACHABLE];

    /* These are last and are not zeroed, since they are large and mostly unused. */
    struct wish require;
    struct wish prefer;
};

/* Fails if the request itself is wrong. */
int reckoning_open(struct fleet *fleet, const struct placement_request *request,
                   struct reckoning **reckoning, struct error *error);
void reckoning_close(struct reckoning *reckoning);
/* Fills in the candidates and baselines, from one node or, with NULL, from all. */
void reckoning_gather(struct reckoning *reckoning, const struct member *only);
/* NULL if the node lacks the kind, or for its preferences, if the kind has none. */
struct wish *reckoning_kind_wish(struct reckoning *reckoning, struct kind_wishes *wishes,
                                 const struct member *member);

/* `verdict` is set if nothing rules the node out. */
enum veto veto_find(struct reckoning *reckoning, const struct member *member, int *verdict);
/* Says what rules a node out, and gives its code. */
int veto_describe(struct reckoning *reckoning, const struct member *member, struct error *error);
/* Says how a node fails one term of a predicate. */
int veto_describe_term(struct matcher *matcher, const struct term *term,
                       const struct member *member, struct error *error);
/* Says why there is no candidate in the whole fleet. */
int diagnose(struct reckoning *reckoning, struct error *error);

void proximity_open(struct reckoning *reckoning);
void proximity_close(struct reckoning *reckoning);
double proximity_of(struct reckoning *reckoning, const struct member *member);

struct ranking {
    const struct candidate *candidate;
    struct score score;
    unsigned rtt_band;
    unsigned preferences_met;
    unsigned preferences;
};

void score_open(struct reckoning *reckoning);
void score_candidate(struct reckoning *reckoning, const struct candidate *candidate,
                     struct ranking *ranking);
/* For qsort(): the better ranking comes first. */
int ranking_compare(const void *first, const void *second);
unsigned score_choose_worker(const struct reckoning *reckoning, const struct member *member);
