/*
 * A client of a group of replicas, which the operator scales and reroutes. Every acknowledged event
 * must take effect at exactly one member, and a key's in order, unless a discontinuity was
 * reported.
 */
#pragma once

#include "common/util.h"

#define REPLICAS_NAME "replicas"

extern const struct mesh_kind echo_kind;

void group_workload_start(void);
void group_workload_finish(void);
/* NULL once every event is acknowledged and its output has been read, or else what is missing. */
const char *group_workload_outstanding(void);
/* Gives the number of events. */
uint64_t group_workload_stop(void);
