/* The built-in kind `graph`. */
#pragma once

#include <meshplane/component.h>
#include <meshplane/daemon.h>

#include "common/bounds.h"

/* Called once, before any daemon runs. The components must last as long as the process. */
const struct mesh_kind *graph_kind(const struct mesh_component *const *components, size_t count);
