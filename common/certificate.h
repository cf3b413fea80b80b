/* Certificates: the cluster key's word that a public key has a name and a role. Any thread. */
#pragma once

#include <linux/limits.h>

#include "common/bounds.h"
#include "common/cursor.h"
#include "common/failure.h"
#include "common/identity.h"

enum role {
    ROLE_CLIENT = 1, /* publishes, subscribes and lists */
    ROLE_OPERATOR,   /* also changes what runs where */
    ROLE_NODE,       /* also hosts daemons and uses the store */
};

struct certificate {
    enum role role;
    uint64_t not_before; /* seconds since 1970 */
    uint64_t not_after;
    uint8_t public_key[PUBLIC_KEY_SIZE];
    char name[NAME_SIZE];
    uint8_t signature[SIGNATURE_SIZE];
};

#define CERTIFICATE_WIRE_MAX (2 + 16 + PUBLIC_KEY_SIZE + NAME_SIZE + SIGNATURE_SIZE)

/* All that one party needs to join a cluster. */
struct credentials {
    uint8_t cluster_key[PUBLIC_KEY_SIZE];
    struct identity identity;
    struct certificate certificate;
    /* Nodes alone have this key, all the same one. Daemons' keys rest in the store sealed to it. */
    struct identity vault;
    char path[PATH_MAX]; /* absolute, or empty if they came from no regular file */
};

const char *role_name(enum role role);
bool role_parse(const char *name, enum role *role);

/* Fills in the signature. */
void certificate_sign(struct certificate *certificate, const struct identity *cluster);

/*
 * Fails with -EKEYREJECTED if `cluster_key` did not sign it, and -EKEYEXPIRED if it is not valid
 * at `wall`, in nanoseconds since 1970.
 */
int certificate_check(const struct certificate *certificate,
                      const uint8_t cluster_key[PUBLIC_KEY_SIZE], uint64_t wall,
                      struct error *error);

/* The same, and fails with -EINVAL unless only its dates differ from those of `present`. */
int certificate_check_successor(const struct certificate *present, const struct certificate *next,
                                const uint8_t cluster_key[PUBLIC_KEY_SIZE], uint64_t wall,
                                struct error *error);

void certificate_write(struct writer *writer, const struct certificate *certificate);
/* Marks the reader failed if the bytes are not a certificate. */
void certificate_read(struct reader *reader, struct certificate *certificate);
