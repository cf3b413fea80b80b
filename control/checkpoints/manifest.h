/*
 * A checkpoint's manifest: what it is of, and the digests of its layers. The first layer is a whole
 * snapshot, and each later one has the changes since the one before. Any thread.
 *
 * The daemon's key signs it. The vault key endorses the daemon's, so a manifest that is in a file
 * can be told from a forgery even when its daemon is long gone.
 */
#pragma once

#include <jansson.h>

#include "common/digest.h"
#include "common/identity.h"

#define LAYERS_MAX 8

struct layer {
    struct digest digest;
    uint64_t stored_bytes;
    uint64_t bytes; /* of snapshot */
};

struct manifest {
    json_t *spec; /* the arguments that would spawn its daemon */
    uint8_t public_key[PUBLIC_KEY_SIZE];
    uint64_t sequence; /* of the daemon's checkpoints */
    uint64_t epoch;
    uint64_t output_sequence;
    uint64_t created; /* seconds since 1970 */
    unsigned layer_count;
    struct layer layers[LAYERS_MAX];
};

/* Takes the public key from `daemon`. */
json_t *manifest_sign(const struct manifest *manifest, const struct identity *daemon,
                      const struct identity *vault);
/* Checks only the form. After a failure too, call manifest_free(). */
int manifest_read(const json_t *signed_form, struct manifest *manifest, struct error *error);
/* Also checks the signature, and the endorsement unless `vault_key` is NULL. */
int manifest_verify(const json_t *signed_form, const uint8_t *vault_key, struct manifest *manifest,
                    struct error *error);
void manifest_free(struct manifest *manifest);

/* The digests of its layers, as the "keep" of a call about blobs. */
json_t *manifest_digests(const struct manifest *manifest);
/* For people, and without the settings, which may hold secrets. */
json_t *manifest_describe(const struct manifest *manifest);
