/*
 * A producer to a group. It has a producer for each member, and sends each event straight to one.
 * The client's thread.
 */
#pragma once

#include "client/producer.h"

/* `front` is the producer that the program holds, whose attachment has a view. */
struct router *router_create(struct mesh_producer *front);
void router_destroy(struct router *router);
void router_on_view(struct router *router);

/* Waits until each member that seems well has answered. */
int router_await_members(struct router *router);
/* These are as the library's calls. */
int router_publish(struct router *router, const void *key, size_t key_length, const void *data,
                   size_t length, unsigned flags, int timeout_ms);
int router_flush(struct router *router, int timeout_ms);
uint64_t router_acknowledged(struct router *router);
bool router_is_throttled(const struct router *router);
