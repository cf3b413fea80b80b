/*
 * Warns of a host that lets an ethdev start, and then makes it slow or lose frames. The thread
 * that opens the net.
 */
#pragma once

#include "drivers/port.h"

void advice_give(const struct net *net, const struct port *port);
