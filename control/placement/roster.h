/* What a fleet holds, for the files of this folder alone. The control core's thread. */
#pragma once

#include "control/placement/fleet.h"
#include "control/placement/index.h"

#define MIGRATION_TAG "subprotocol:0x0500"
#define KIND_PREFIX "kind:"
#define TAG_VALUE "true" /* a tag is a key with this value */

/* A placement reads every node, so what it needs comes first and shares a cache line or two. */
struct member {
    uint64_t node_id;
    uint64_t daemons;
    uint64_t max_daemons;
    uint64_t rtt;
    uint32_t slot;
    enum health health;
    unsigned workers; /* 0 while the node is down */
    uint8_t busy;     /* the mean of its workers, in percent */
    uint8_t scarce;   /* the scarce resources that it has, as a set */
    uint16_t near;    /* during a placement, the daemon's neighbours on this node */
    bool is_cordoned;
    bool is_away;
    bool is_avoided;
    uint8_t held_back; /* the percent of its score that it lacks, while it recovers */
    enum health measured_health;
    char name[NAME_SIZE]; /* empty if only fleet_count() has heard of it */

    struct capabilities capabilities;
    uint8_t worker_busy[WORKERS_MAX];
    uint32_t worker_daemons[WORKERS_MAX];
};

struct fleet {
    const struct placement_options *options;
    const struct kinds *kinds;
    struct index index;
    struct map by_id;
    struct map groups; /* of struct spread_group, by the hash of its name */

    struct member **slots; /* NULL where one is free */
    uint32_t slot_count;
    uint32_t slot_capacity;
    uint32_t lowest_free; /* no slot below it is free */
};

static inline bool member_is_up(const struct member *member)
{
    return member && member->workers > 0;
}

/* How many daemons of a group each slot has. The caller frees it. NULL if there are none. */
uint32_t *fleet_count_group(const struct fleet *fleet, const char *group);

/*
 * The keys under which a node's kind is indexed. Those of its predicates hold a space, so that no
 * predicate can test them and no tag can pass for one.
 */
#define KIND_ITSELF ""
#define KIND_REQUIRES " requires"
#define KIND_PREFERS " prefers"
struct kind_key {
    char text[NAME_SIZE + 16];
};
struct kind_key kind_key(const char *kind, const char *part);

int announcement_check(json_t *announcement, struct error *error);
/* Makes a checked announcement the member's. NULL empties it. */
void announcement_adopt(struct fleet *fleet, struct member *member, json_t *announcement);

/* The scarce resources that a set holds, and those that a key in a predicate asks for. */
uint8_t scarce_held(const struct capabilities *set);
uint8_t scarce_asked(const char *key);
