/* A file of daemons, edges and forks, read and checked as far as it can be without a cluster. */
#pragma once

#include <jansson.h>

#include "common/bounds.h"
#include "common/failure.h"
#include "control/aggregators/declarations.h"

#define APPLY_DAEMONS_MAX 10000
#define APPLY_EDGES_MAX 20000
#define APPLY_FORKS_MAX 1000

/* What `meshctl scale` can change about a group of replicas or forks. */
struct wanted_manner {
    json_t *count; /* a number, or "workers" */
    char routing[NAME_SIZE];
    json_t *weights;
};

struct wanted_fork {
    char name[NAME_SIZE];
    char parent[NAME_SIZE];
    bool fresh;
    struct wanted_manner manner;
    json_t *settings;
    unsigned line;
};

/* What the file leaves out is "", 0 or NULL. */
struct wanted_daemon {
    char name[NAME_SIZE];
    char kind[NAME_SIZE];
    char node[NAME_SIZE];
    bool has_worker;
    unsigned worker;
    char require[REQUIREMENTS_SIZE];
    char prefer[REQUIREMENTS_SIZE];
    char spread[NAME_SIZE];
    char filter[NAME_SIZE];
    uint64_t ring_bytes;
    uint64_t memory_bytes;
    uint64_t checkpoint_ms;
    unsigned copies;
    bool pin;
    json_t *blobs;
    json_t *settings;
    char ack[NAME_SIZE];
    unsigned standbys;
    struct wanted_manner manner; /* with a count if it is a group of replicas */

    unsigned line;
    struct wanted_edge *edges; /* that leave it */
    unsigned edges_out;
    unsigned edges_in;
    enum {
        UNVISITED,
        ON_PATH,
        VISITED
    } visit; /* of the search for cycles */
};

struct wanted_edge {
    char from[NAME_SIZE];
    char to[NAME_SIZE];
    bool is_feedback;
    struct wanted_daemon *target;
    struct wanted_edge *next; /* that leaves the same daemon */
};

struct apply_file {
    const char *path;
    unsigned daemon_count;
    unsigned edge_count;
    unsigned fork_count;
    json_t *by_name;       /* the index of each daemon */
    json_t *forks_by_name; /* likewise */
    struct wanted_daemon daemons[APPLY_DAEMONS_MAX];
    struct wanted_edge edges[APPLY_EDGES_MAX];
    struct wanted_fork forks[APPLY_FORKS_MAX];
    struct declarations aggregators;
};

/* Borrows `path`. Gives NULL on a fault, which is reported with its line. */
struct apply_file *apply_file_load(const char *path, struct error *error);
void apply_file_free(struct apply_file *file);

struct wanted_daemon *apply_file_find(struct apply_file *file, const char *name);
bool wanted_daemon_feeds(const struct wanted_daemon *from, const char *to);
