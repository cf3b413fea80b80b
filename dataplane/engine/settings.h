/* An engine's options from settings by name, as `--set` gives them to the kind and to meshctl. */
#pragma once

#include <meshplane/graph.h>

#include "common/failure.h"

/* Fills in the targets, the preset and the limits, through `options->setting`. */
int settings_apply(struct mesh_engine_options *options, struct mesh_limits *limits,
                   struct error *error);
/* Gives the place of a setting's value among `choices`, which NULL ends. Unset, it is the first. */
int settings_choose(const struct mesh_engine_options *options, const char *key,
                    const char *const *choices, struct error *error);
/* Copies the next of a list with commas between, and sets `*rest` to NULL after the last. */
bool next_item(const char **rest, char *item, size_t size);
