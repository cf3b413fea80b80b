/*
 * What an aggregator summarises, and for whom. In the store and in calls it is the settings of its
 * daemons, which a template is too. Any thread.
 */
#pragma once

#include <jansson.h>

#include "common/bounds.h"
#include "common/subnet.h"

#define AGGREGATOR_KIND "meshplane-aggregator"
#define SUBNET_KEY "node.subnet" /* in a node's metadata */
#define SUBNET_TAG "subnet:"     /* one for its subnet, and one for each above that */
#define SUMMARISER_TAG "summariser:"

#define TARGETS_MAX 8
#define FOLDS_MAX 8
#define SUMMARY_MS_MIN 50
#define SUMMARY_MS_DEFAULT 30000
#define SUMMARY_INTERVALS "50ms to 1d"
#define VISIBILITY_CHOICES "subnet-local|parent-visible|exported|global"

enum visibility {
    VISIBILITY_SUBNET_LOCAL,
    VISIBILITY_PARENT_VISIBLE,
    VISIBILITY_EXPORTED,
    VISIBILITY_GLOBAL,
};

/* By enum visibility, and ended by NULL. */
extern const char *const visibility_names[];

struct aggregator_spec {
    struct subnet source;
    enum visibility visibility;
    unsigned target_count;
    struct subnet targets[TARGETS_MAX];
    unsigned fold_count;
    char folds[FOLDS_MAX][SUMMARISER_ID_SIZE];
    uint64_t interval_ms;
};

/* Checks the rules that span fields, and fills in the default folds. */
int aggregator_spec_finish(struct aggregator_spec *spec, struct error *error);
int aggregator_spec_read(const json_t *settings, struct aggregator_spec *spec, struct error *error);
json_t *aggregator_spec_settings(const struct aggregator_spec *spec);
/* With lists and numbers, for users. */
json_t *aggregator_spec_describe(const struct aggregator_spec *spec);

bool fold_is_builtin(const char *fold);

/* Whether a node in that subnet may have the summaries. */
bool aggregator_spec_admits(const struct aggregator_spec *spec, struct subnet reader);
/* The predicate of the nodes that may, that have its summarisers, and that meet `require`. */
int aggregator_spec_predicate(const struct aggregator_spec *spec, const char *require,
                              char predicate[REQUIREMENTS_SIZE], struct error *error);
