/* Lets a test read and change every message that production code sends, before it is sealed. */
#pragma once

#include "dataplane/transport/connection.h"

/* While it is set, it gets each whole message in place of connection_send(). */
extern void (*message_tap)(struct connection *connection, enum subprotocol subprotocol,
                           uint8_t type, struct buffer *body);
/* Queues a message, past the tap. */
void message_pass(struct connection *connection, enum subprotocol subprotocol, uint8_t type,
                  const struct buffer *body);
