/* For `spawn --kind graph`: the model's file becomes a blob, which the daemon then names. */
#pragma once

#include "apps/meshctl/command.h"

/* Replaces each file in the settings `model` and `library` by its digest, and adds to `blobs`. */
int graph_upload(struct cli *cli, json_t *settings, json_t *blobs);
