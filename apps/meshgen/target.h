/* One daemon under load: its producer, its subscriber, and the check of its outputs. */
#pragma once

#include "apps/meshgen/options.h"
#include "client/client.h"

struct target {
    struct mesh_producer *producer;
    struct mesh_subscriber *subscriber; /* or NULL */
    uint64_t events;
    uint64_t outputs;
    /* The counter's next output. */
    size_t tens_length;
    char last_digit;
    char tens[31];
};

int targets_open(struct target *targets, size_t count, struct mesh_client *client,
                 const struct load_options *options);
void targets_close(struct target *targets, size_t count);

/* How many of the outputs, from the first, are the ones that a counter should give next. */
size_t target_match_counts(struct target *target, const struct mesh_output *outputs, size_t count);
