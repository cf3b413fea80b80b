/* An operator who sets the daemons up, and then keeps moving them and spawning others. */
#pragma once

#include "common/util.h"

/* "source" feeds "sink" over an edge. Clients use both. */
#define DAEMON_COUNT 2
extern const char *const daemon_names[DAEMON_COUNT];

void operator_start(void);
bool operator_has_set_up(void);
/* Asks for nothing more. */
void operator_rest(void);
/* Gives the number of moves that succeeded. */
unsigned operator_stop(void);
