/*
 * A subscriber to a group. It has a subscriber for each member, and reads a batch of each in turn.
 * The client's thread.
 */
#pragma once

#include "client/subscriber.h"

/* `front` is the subscriber that the program holds, whose attachment has a view. */
struct merger *merger_create(struct mesh_subscriber *front);
void merger_destroy(struct merger *merger);
/* Subscribes to the members that are new. */
void merger_on_view(struct merger *merger);

/* Waits until each member that seems well has answered. */
void merger_await_members(struct merger *merger);
/* Finds a member with a batch that is ready to read. */
int merger_choose(struct merger *merger, int timeout_ms, struct mesh_subscriber **member);
