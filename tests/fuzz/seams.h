/*
 * What the linker puts between production code and the layer below it, for the fuzz targets alone.
 * Any signature is good unless it starts with four zero bytes, so that a mutated body is still
 * read.
 */
#pragma once

#include "dataplane/transport/connection.h"

/* While it is set, it gets each whole message in place of connection_send(). */
extern void (*message_tap)(struct connection *connection, enum subprotocol subprotocol,
                           uint8_t type, struct buffer *body);
/* Queues a message, past the tap. */
void message_pass(struct connection *connection, enum subprotocol subprotocol, uint8_t type,
                  const struct buffer *body);

/* All that file_read() finds, since a config may name any path: one for *.key, one for the rest. */
extern struct reader served_key, served_config;
