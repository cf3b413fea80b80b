/*
 * Plain UDP datagrams on their way to a daemon. The worker's thread.
 *
 * Each worker is a producer of its own for each ingest, so what it has queued follows the daemon
 * through moves and failovers. A sender cannot be held back, so what finds no room is dropped.
 */
#pragma once

#include "dataplane/daemon/host.h"

void ingest_take(struct host *host, unsigned index, const uint8_t *data, size_t length);
/* The route's origin is 0 while there is no such daemon. */
void ingest_set_route(struct host *host, unsigned index, const struct edge_route *route);
void ingests_free(struct host *host);
