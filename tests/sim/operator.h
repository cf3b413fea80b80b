/* An operator who sets the daemons up, and then keeps moving them and spawning others. */
#pragma once

#include "common/util.h"

/* "source" feeds "sink" over an edge. Clients use both. */
#define DAEMON_COUNT 2
extern const char *const daemon_names[DAEMON_COUNT];

/* With a `home` for the first daemon, it only sets up, and then waits to be told. */
void operator_start(const char *home);
void operator_move(const char *name, unsigned to, unsigned via);
bool operator_has_set_up(void);
bool operator_has_replicas(void);
/* Whether a discontinuity of that daemon would be a broken promise. */
bool operator_promises_no_loss(unsigned daemon);
/* From then on, asks only for what the cluster cannot decide itself. */
void operator_rest(void);
/* Gives the number of moves that succeeded. */
unsigned operator_stop(void);
