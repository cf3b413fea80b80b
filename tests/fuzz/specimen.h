/* A kind that takes any event, and uses all that a snapshot or an input log can hold. */
#pragma once

#include <meshplane/daemon.h>

extern const struct mesh_kind specimen_kind;
