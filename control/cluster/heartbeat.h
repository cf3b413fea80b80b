/*
 * Each node's own view of the others: a beat to each, whose echo gives health and a round-trip
 * time. Only an echo counts, so a link that works one way is as bad as none. The control core's
 * thread.
 */
#pragma once

#include "control/control.h"

struct peer_link;

void heartbeat_start(struct control *control);
/* The node has a new incarnation, which the silence of the last must not rule out. */
void heartbeat_start_afresh(struct peer_link *link);
int heartbeat_on_message(struct control *control, struct session *session, uint8_t type,
                         struct reader *body);

enum health heartbeat_health(const struct control *control, uint64_t node_id);
/* False for NULL, and for a node that has left. */
bool node_is_reachable(const struct control *control, const struct node_record *node);
/* 0 if it is not known. */
uint64_t heartbeat_rtt(const struct control *control, uint64_t node_id);
const char *health_name(enum health health);
