/*
 * A checkpoint in a file: "MESHCKPT", a u32 version, the u32 length of the signed manifest, that
 * manifest as JSON, and each layer in turn.
 */
#pragma once

#include <stdio.h>

#include "common/file.h"
#include "control/checkpoints/manifest.h"

struct checkpoint_file {
    FILE *stream; /* at the first layer */
    json_t *signed_form;
    struct manifest manifest;
};

int checkpoint_file_begin(struct file_draft *draft, const json_t *signed_form, struct error *error);
/* Checks the signature and every layer's digest. Close it either way. */
int checkpoint_file_open(struct checkpoint_file *file, const char *path, struct error *error);
void checkpoint_file_close(struct checkpoint_file *file);
