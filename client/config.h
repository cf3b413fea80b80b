/* client.toml. Any thread. */
#pragma once

#include "common/address.h"
#include "common/certificate.h"
#include "common/options.h"

struct client_config {
    struct credentials credentials;
    unsigned seed_count;
    struct address seeds[SEEDS_MAX];
    uint64_t connect_ms;  /* to find a seed that answers */
    uint64_t patience_ms; /* that a producer or subscriber looks for a daemon that it has lost */
    struct transport_options transport;
    uint64_t seed_id; /* the node that must answer at the seeds, or 0 for any */
};

/* A NULL path stands for $MESHPLANE_CONFIG. */
int client_config_load(const char *path, struct client_config *config, struct error *error);
