/* An engine in meshctl's own process, for the `graph` commands that need no cluster. */
#pragma once

#include <meshplane/graph.h>

#include "apps/meshctl/command.h"
#include "common/buffer.h"

/* clang-format off */
#define MODEL_PARAMETERS                                                                         \
    {"--set", PARAMETER_TEXT, "A setting of the kind `graph`, such as 'targets=server'",         \
     "KEY=VALUE", .repeats = true},                                                              \
    {"--component", PARAMETER_TEXT, "A plugin that holds a component", "FILE", .repeats = true}
#define MODEL_OPERAND {"MODEL", PARAMETER_TEXT, "An ONNX file", .required = true}
/* clang-format on */

/* What an engine's callbacks are given. A command may keep it in a struct of its own. */
struct graph_host {
    struct cli *cli;
    struct mesh_engine *engine;
    void (*on_step)(void *host, const struct mesh_step *step);
};

/* Installs MODEL as the flags above say. The caller destroys the engine. */
int graph_open(struct graph_host *host);
/* Passes on the result of a libmeshgraph call, with its message if it failed. */
int graph_check(struct cli *cli, int result);
/* Like file_read(), which takes room for the whole limit. This takes little more than the file. */
int graph_read(const char *path, size_t limit, struct buffer *content, struct error *error);
