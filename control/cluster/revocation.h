/* Ends the sessions of keys that the store lists as revoked. The control core's thread. */
#pragma once

#include "control/control.h"

/* The directory has settled. A node whose own key is revoked stops. */
void revocation_enforce(struct control *control);
