/*
 * A copy of what the directory says of one subnet. The control core takes it, and then it belongs
 * to an aggregator's thread, so it shares nothing.
 */
#pragma once

#include <meshplane/summariser.h>

#include "control/aggregators/spec.h"

struct surveyed_node {
    struct mesh_fold_node public;
    json_t *capabilities; /* text by key */
};

struct survey {
    struct mesh_fold fold;
    unsigned summariser_count;
    struct mesh_summariser summarisers[FOLDS_MAX];
    json_t *summary; /* without its folds, until the thread adds them */
    json_t *buckets; /* borrowed from that: of the summariser that runs */
    char *text;      /* of the finished summary */

    /* What `fold` points into. */
    json_t *texts;
    struct surveyed_node *nodes;
    struct mesh_fold_resource *resources;
};

/* It may be NULL. */
void survey_free(struct survey *survey);
