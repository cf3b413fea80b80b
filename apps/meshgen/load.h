/* The load itself: publishing on schedule, reading the outputs, and timing the acknowledgements. */
#pragma once

#include "apps/meshgen/histogram.h"
#include "apps/meshgen/options.h"
#include "client/client.h"

struct load_result {
    uint64_t events;  /* published, and all acknowledged */
    uint64_t outputs; /* received and verified */
    /* After the warm-up, and until the last acknowledgement and output had come. */
    uint64_t measured_events;
    uint64_t measured_time;
    struct histogram latency;
};

int load_run(struct mesh_client *client, const struct load_options *options,
             struct load_result *result, struct error *error);
