/* The orders that only look. Each fills in its order. The worker's thread. */
#pragma once

#include "dataplane/daemon/resident.h"

void inspect_daemons(const struct host *host, struct order *order);
void inspect_counters(struct host *host, struct order *order);
void inspect_busiest(struct host *host, struct order *order);
void inspect_horizon(const struct daemon *daemon, struct order *order);
void inspect_chain(struct daemon *daemon, struct order *order);
void inspect_key(const struct daemon *daemon, struct order *order);
void inspect_entries(const struct daemon *daemon, struct order *order);
/* question.c */
void inspect_answer(struct daemon *daemon, struct order *order);
