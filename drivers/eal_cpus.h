/*
 * Checks the CPUs that EAL arguments name, since the EAL aborts on one that it cannot pin a worker
 * to. Text that does not parse passes, and is left for the EAL to refuse. The main thread.
 */
#pragma once

#include "common/failure.h"

/* The value of -l or --lcores. */
int eal_cpus_check_list(const char *list, struct error *error);
/* The value of -c. */
int eal_cpus_check_mask(const char *mask, struct error *error);
