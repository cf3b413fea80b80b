/*
 * The files that hold secret keys. They are written whole, with mode 0600, and no message quotes
 * them. Any thread that may wait for a disk.
 */
#pragma once

#include "common/certificate.h"
#include "common/file.h"

/* Checks that the key is the certificate's. The signature and the dates are for peers to check. */
int credentials_load(const char *path, struct credentials *credentials, struct error *error);
int credentials_save(const char *path, const struct credentials *credentials,
                     enum file_existing existing, struct error *error);
void credentials_wipe(struct credentials *credentials);

/* When a process looks for a renewed certificate: ever more often in the last hour of its own. */
struct renewal {
    uint64_t next_look;
};

bool renewal_is_due(struct renewal *renewal, const struct credentials *credentials, uint64_t wall);
/* Takes the certificate of `read`. Gives 1 if it renews the present one, or 0 if it is the same. */
int credentials_adopt(struct credentials *credentials, const struct credentials *read,
                      uint64_t wall, struct error *error);

/* Makes a new key, and fills in the rest of a certificate that has its name, role and dates. */
void credentials_issue(struct credentials *credentials, const struct identity *cluster);

/* The key that signs a cluster's certificates. Saving never replaces one. */
int cluster_key_load(const char *path, struct identity *cluster, struct error *error);
int cluster_key_save(const char *path, const struct identity *cluster, struct error *error);
