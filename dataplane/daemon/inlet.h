/* Inlets: the flows that bring a daemon its events, exactly once. The worker's thread. */
#pragma once

#include "dataplane/daemon/resident.h"

void inlet_open(struct resident *resident, struct connection *connection, uint32_t id,
                const struct flow_request *request);

/* Starts the expiry of the producers that a daemon arrives with. */
void inlets_adopt_producers(struct resident *resident);
void inlets_watch_expiry(struct resident *resident);
/* For a daemon that holds its acknowledgements: the log is committed up to `record`. */
void inlet_release(struct resident *resident, uint64_t producer, uint64_t record,
                   uint64_t position);
/* Says whether any still waits. */
bool inlets_greet(struct resident *resident, uint64_t record);
/* Has every inlet send fresh credit. */
void inlets_wake(struct resident *resident);
void inlets_announce_move(struct resident *resident, const struct location *target);
void inlets_close(struct resident *resident, enum flow_end reason, const struct location *location);
