/* Supervising a daemon: what it is told, what it reports, and its stop. The worker's thread. */
#pragma once

#include "dataplane/daemon/resident.h"

/* Carries out ORDER_SIGNALS. */
void supervised_take_signals(struct host *host, const struct signals *signals);
/*
 * Tells a kind with on_control() where its node differs from what it last heard. That is part of
 * its state, so one that has moved or failed over hears the end of what began elsewhere.
 */
void supervised_review(struct resident *resident);
/* Carries out ORDER_VITALS. */
void supervised_probe(struct host *host, struct order *order);

/* Carries out ORDER_QUIET, and keeps the order until the daemon has finished or its time is up. */
void supervised_quiet(struct resident *resident, struct order *order);
/* It takes events again, or is about to be destroyed. */
void supervised_resume(struct resident *resident);
