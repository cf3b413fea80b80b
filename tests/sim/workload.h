/*
 * The clients. Each publishes to one daemon and reads that daemon's outputs, and holds what it
 * reads against what it was acknowledged.
 */
#pragma once

#include "common/util.h"

struct workload_totals {
    uint64_t events;
    uint64_t outputs;
    uint64_t discontinuities;
};

void workload_start(void);
/* Each client publishes one last burst. */
void workload_finish(void);
/* NULL once every event is acknowledged and its effect has been read, or else what is missing. */
const char *workload_outstanding(void);
struct workload_totals workload_stop(void);
