/*
 * The one node that decides for the whole cluster: it finds new seats for daemons whose node is
 * lost. It is whoever holds a key in the store, under its lease. Each of its transactions is
 * conditional on that key, so a leader that has been replaced can change nothing. The control
 * core's thread.
 */
#pragma once

#include "control/control.h"

struct leader *leader_create(struct control *control);
void leader_destroy(struct leader *leader);

bool leader_is_here(const struct control *control);
/* A node's record, announcement or health has changed. */
void leader_review(struct leader *leader);
void leader_on_daemon_changed(struct leader *leader, uint64_t origin);
