/* The factory registry: the kinds that a node can run. Filled at start, and read-only after. */
#pragma once

#include <meshplane/component.h>
#include <meshplane/daemon.h>
#include <meshplane/lifecycle.h>
#include <meshplane/placement.h>
#include <meshplane/policy.h>
#include <meshplane/summariser.h>

#include "common/bounds.h"
#include "common/failure.h"

struct kinds {
    unsigned count;
    /* Copies, so that the fields which an older plugin lacks read as zero. */
    struct mesh_kind items[KINDS_MAX];
    /* The placement filters that the same plugins hold. */
    unsigned filter_count;
    struct mesh_filter filters[FILTERS_MAX];
    unsigned policy_count;
    struct mesh_policy policies[POLICIES_MAX];
    struct mesh_lifecycle lifecycles[KINDS_MAX]; /* at the index of each one's shell in `items` */
    unsigned summariser_count;
    struct mesh_summariser summarisers[SUMMARISERS_MAX];
    unsigned component_count;
    const struct mesh_component *components[COMPONENTS_MAX]; /* for graphs */
};

/* `source` names the kind's file in messages. */
int kinds_add(struct kinds *kinds, const struct mesh_kind *kind, const char *source,
              struct error *error);
int kinds_add_filters(struct kinds *kinds, const struct mesh_filters *filters, const char *source,
                      struct error *error);
/* Adds each *.so of a folder. They stay loaded for the life of the process. */
int kinds_load(struct kinds *kinds, const char *folder, struct error *error);
const struct mesh_kind *kinds_find(const struct kinds *kinds, const char *name);
const struct mesh_filter *kinds_find_filter(const struct kinds *kinds, const char *id);

/* kind_lifecycle.c */
int kinds_add_lifecycle(struct kinds *kinds, const struct mesh_lifecycle *lifecycle,
                        const char *source, struct error *error);
int kinds_add_summariser(struct kinds *kinds, const struct mesh_summariser *summariser,
                         const char *source, struct error *error);
/* Adds whichever of those a plugin has. Gives 1 if it has any. */
int kinds_add_threaded(struct kinds *kinds, void *library, const char *source, struct error *error);
const struct mesh_lifecycle *kinds_find_lifecycle(const struct kinds *kinds, const char *name);
const struct mesh_summariser *kinds_find_summariser(const struct kinds *kinds, const char *id);
