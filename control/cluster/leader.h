/*
 * The one node that decides for the whole cluster: it finds new seats for daemons whose node is
 * lost. It is whoever holds a key in the store, under its lease. Each of its transactions is
 * conditional on that key, so a leader that has been replaced can change nothing. The control
 * core's thread.
 */
#pragma once

#include "control/job.h"

struct leader *leader_create(struct control *control);
void leader_destroy(struct leader *leader);

bool leader_is_here(const struct control *control);
/* Takes the key if it is free, and tells MeshOS if daemons need seats. */
void leader_review(struct leader *leader);
/* The action that then follows. It seats as many as fit one transaction. */
job_step leader_place_daemons;
/* A node's record, announcement, health or maintenance has changed. */
void leader_on_node_changed(struct leader *leader);
void leader_on_daemon_changed(struct leader *leader, uint64_t origin);
