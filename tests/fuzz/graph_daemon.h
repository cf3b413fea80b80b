/* What the kind `graph` reads besides its engine: its settings, and its own state. */
#pragma once

#include "common/buffer.h"

/*
 * Makes a daemon, gives it an event, and restores a copy of it. Each line is KEY=VALUE, and the
 * value of `spoil` is written over the start of the saved state.
 */
void graph_daemon_run(const struct buffer *model, char *lines);
