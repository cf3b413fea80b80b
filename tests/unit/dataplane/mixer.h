/* A kind for tests that uses all that the runtime offers. */
#pragma once

#include "dataplane/daemon/daemon.h"

/* An event's first byte says how many outputs it gives. Each depends on all that came before. */
extern const struct mesh_kind mixer_kind;
/* Mixed in too, though it is no input. */
extern uint64_t mixer_impurity;

struct daemon_spec mixer_spec(const struct identity *identity);
