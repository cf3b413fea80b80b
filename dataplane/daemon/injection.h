/*
 * What lifecycle daemons publish, which comes by order and not by a flow. Either fails with -EBUSY
 * while the daemon takes no input, and is then ordered again. The worker's thread.
 */
#pragma once

#include "dataplane/daemon/resident.h"

/* ORDER_EMIT */
void injection_emit(struct resident *resident, struct order *order);
/* ORDER_DELIVER. One that has taken effect already succeeds, and does nothing. */
void injection_deliver(struct resident *resident, struct order *order);
