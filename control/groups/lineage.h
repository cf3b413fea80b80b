/*
 * Fork records and continuity proofs. Checking one takes no secret, so any node can, and meshctl
 * does. Any thread.
 */
#pragma once

#include <jansson.h>

#include "common/failure.h"
#include "common/identity.h"

#define LINEAGE_MAX 16 /* generations */

/* The parent's word that this key's chain branches from its own, after output `sequence`. */
struct fork_record {
    uint8_t public_key[PUBLIC_KEY_SIZE];
    uint8_t parent_key[PUBLIC_KEY_SIZE];
    const char *parent_name;
    uint64_t sequence;
    uint64_t parent_hash; /* of the parent's chain there */
    uint64_t sentinel;
    bool from_state;
};

/* Fills in the parent's key and the sentinel. */
json_t *fork_record_sign(struct fork_record *record, const struct identity *parent);
/* Checks a list of records that starts with `public_key`'s own, and gives that one's sentinel. */
int lineage_verify(const json_t *lineage, const uint8_t public_key[PUBLIC_KEY_SIZE],
                   uint64_t *sentinel, struct error *error);

/* A daemon's word that its chain leads from one hash to the other, over those outputs. */
struct continuity {
    uint64_t from;
    uint64_t to;
    uint64_t from_hash; /* the parent hash of the first */
    uint64_t to_hash;   /* and of the output after the last */
};

json_t *continuity_sign(const struct continuity *proof, const struct identity *daemon);
int continuity_verify(const json_t *signed_form, const uint8_t public_key[PUBLIC_KEY_SIZE],
                      struct continuity *proof, struct error *error);
