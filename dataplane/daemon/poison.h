/*
 * Inputs that the kind fails on, or crashes on. The worker's thread.
 *
 * One that it fails on is reported, and the daemon goes on. A crash ends the resident, since its
 * state may be half changed. The control core then brings the daemon back from a copy, and tells it
 * which inputs to pass over.
 */
#pragma once

#include "dataplane/daemon/resident.h"

/* Carries out ORDER_SET_ASIDE. */
void poison_obey(struct resident *resident, const struct order *order);
/* A daemon's `on_failure`, whose owner is its resident. */
void poison_on_failure(void *owner, const struct mesh_event *event, unsigned tries,
                       const char *reason);

/* How many bytes of the producer's next events come before one that is set aside. */
size_t poison_clear_bytes(const struct resident *resident, const struct producer *producer,
                          struct reader records);
/* Passes over the first of `records`, which is set aside. */
void poison_skip_event(struct resident *resident, struct producer *producer,
                       struct reader *records);
/* Passes over the timer if it is set aside, and says so. */
bool poison_skip_timer(struct resident *resident, unsigned timer);

/* Reports the crash, and destroys the resident. */
void poison_on_crash(struct resident *resident);
