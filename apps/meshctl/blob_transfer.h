/* Carrying a blob between a file and a node, and checking its digest on the way. */
#pragma once

#include <stdio.h>

#include "apps/meshctl/command.h"
#include "common/digest.h"
#include "common/file.h"

/*
 * Puts up to `most` bytes of the stream. `where` is borrowed, and may hold "node", "layer" and
 * "keep". The caller owns the answer: {"digest", "bytes", "node"}.
 */
int blob_upload(struct cli *cli, FILE *from, uint64_t most, json_t *where, json_t **answer);
/* Opens the draft of a file to download into. It refuses to replace a device, pipe or link. */
int blob_destination(struct cli *cli, const char *path, struct file_draft *draft);
/* Has a node fetch the blob that `which` names. Appends it to a draft, or with NULL prints it. */
int blob_download(struct cli *cli, json_t *which, struct file_draft *to);
