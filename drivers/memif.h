/*
 * Keeps a memif connected, whichever end starts first or starts again. Called by the thread that
 * opens the net, which hands the work to the EAL's interrupt thread.
 */
#pragma once

#include "common/failure.h"

struct memif_guard;

/*
 * Looks at the value of a --vdev before the EAL does. For a memif, it checks the arguments and
 * removes the socket file that a killed server left behind.
 */
int memif_prepare(const char *vdev, struct error *error);

/* Starts a configured device. A client whose server is not there yet is no error. */
int memif_start(uint16_t device, const char *arguments, struct memif_guard **guard,
                struct error *error);
/* Has a client try again, unless it is in the middle of a try. Does not wait. */
void memif_reconnect(uint16_t device);
void memif_close(uint16_t device);
