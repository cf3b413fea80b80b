/*
 * Has the NIC put each worker's UDP port on that worker's queue. Nothing relies on it: a packet on
 * the wrong queue crosses a ring. The thread that opens the net.
 */
#pragma once

#include "common/address.h"

/* Installs a rule for each worker. If the NIC refuses any, it is left with none. */
bool steering_install(uint16_t device, unsigned vlan, struct address base, unsigned workers,
                      unsigned queues);
void steering_remove(uint16_t device);
