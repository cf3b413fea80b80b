/*
 * A kind that takes any event, and uses all that a snapshot or an input log can hold. The samples
 * of the wire replay it, so what it does must not change.
 */
#pragma once

#include <meshplane/daemon.h>

extern const struct mesh_kind specimen_kind;
