/* Issuing credentials, which `issue` and `dev up` share. */
#pragma once

#include "common/credentials.h"

#define CLUSTER_KEY_FILE "cluster.key"
#define DAY_SECONDS UINT64_C(86400)

/* Makes FOLDER/cluster.key, and the folder if need be. Fails with -EEXIST if there is a key. */
int keys_init(const char *folder, uint8_t public_key[PUBLIC_KEY_SIZE], struct error *error);

/* Completes a certificate that has its name, role and expiry, and saves it with a new key. */
int keys_issue(const char *folder, struct certificate *certificate, const char *path,
               enum file_existing existing, struct error *error);
