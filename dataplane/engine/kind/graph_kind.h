/* The built-in kind `graph`. */
#pragma once

#include <meshplane/component.h>
#include <meshplane/daemon.h>

#define GRAPH_KIND "graph"

/* Called once, before any daemon runs. The components must last as long as the process. */
const struct mesh_kind *graph_kind(const struct mesh_component *const *components, size_t count);
