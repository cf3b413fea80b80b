/* The runs that the simulator offers. A violation ends the process. */
#pragma once

#include "common/util.h"

struct run_totals {
    uint64_t events;
    uint64_t outputs;
    uint64_t moves;
    uint64_t promotions;
    uint64_t discontinuities;
    uint64_t digest;
};

/* A few nodes and clients through a storm of faults, and then until all has settled. */
struct run_totals scenario_storm(uint64_t seed, bool tracing);
/* Kills the source, the target or the orchestrator of a move, in one phase. Each 21 seeds cover
 * all. */
struct run_totals scenario_kill(uint64_t seed, bool tracing);
/* Prints, as JSON, the control traffic of an idle cluster of that size. */
void scenario_traffic(unsigned count);

/* The steps that the first two share. The last waits until all has settled. */
void scenario_begin(uint64_t seed, bool tracing);
void scenario_set_up(unsigned count, unsigned workers, const char *home);
struct run_totals scenario_end(void);
