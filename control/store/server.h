/*
 * Serves the embedded store over the mesh, to every node and so to its own too. The control core's
 * thread. Requests run one at a time, and each node is told of a change before anyone is answered.
 */
#pragma once

#include "common/timers.h"
#include "control/store/database.h"
#include "dataplane/transport/calls.h"

/* Runs `work` on a thread that may block, and then `done` on the control core, never at once. */
struct offloader {
    void (*run)(void *driver, void (*work)(void *), void (*done)(void *), void *argument);
    void *driver;
};

struct store_server;

/* Borrows the database. */
struct store_server *store_server_create(struct database *database, struct endpoint *endpoint,
                                         struct timers *timers, struct offloader offloader);
/* No offloaded work may be running. */
void store_server_destroy(struct store_server *server);

/* For the methods that start with "store.". */
void store_server_handle(struct store_server *server, const struct caller *caller,
                         const char *method, json_t *arguments);
