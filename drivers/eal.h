/* Starts and stops DPDK's environment, once in a process. The main thread. */
#pragma once

#include "common/failure.h"

/*
 * Gives the number of arguments that the EAL took. With that number n, `argv + n` is the program's
 * own command line, with the program's name first. SIGPIPE is ignored from then on.
 */
int eal_start(int argc, char **argv, struct error *error);
/* Every worker has returned, and every net is closed. */
void eal_stop(void);
