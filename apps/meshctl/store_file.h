/*
 * The file that holds a backup of the store. It is lines of JSON:
 *
 *   {"format": "meshplane-store", "version": 1, "cluster_key": HEX}
 *   {"key": KEY, "value": TEXT}       for each key, in order
 *   {"keys": COUNT, "blake2b": HEX}   the 256-bit digest of every byte before this line
 */
#pragma once

#include <jansson.h>

#include "common/buffer.h"
#include "common/failure.h"
#include "common/identity.h"

struct backup {
    uint8_t cluster_key[PUBLIC_KEY_SIZE];
    json_t *entries; /* [[key, value]], which the caller frees */
};

/* Fills an empty buffer, with a zero byte after its length. */
void backup_encode(const struct backup *backup, struct buffer *text);
/* Reads and checks the whole file. */
int backup_load(const char *path, struct backup *backup, struct error *error);
