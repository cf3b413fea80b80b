/* The built-in migration policies. Any thread. */
#pragma once

#include "dataplane/daemon/kind.h"

#define LOAD_HIGH 0.80
#define LOAD_LOW 0.64

/* A plugin's, or a built-in one. */
const struct mesh_policy *policy_find(const struct kinds *kinds, const char *id,
                                      struct error *error);
