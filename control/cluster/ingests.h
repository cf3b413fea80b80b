/* Tells each worker where the daemons of the node's ingests are. The control core's thread. */
#pragma once

#include "control/control.h"

/* After any change of a daemon's record. */
void ingests_reconcile(struct control *control);
