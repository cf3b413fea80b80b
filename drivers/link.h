/* Follows an ethdev's link. The thread that maintains the net. */
#pragma once

#include "drivers/port.h"

/* Logs a change, tells the workers of it, and reconnects a memif. */
void link_follow(const struct port *port);
