/* Calls to the cluster's API, for meshctl. Not exported by the library. The client's thread. */
#pragma once

#include <jansson.h>
#include <meshplane/client.h>

#include "common/address.h"
#include "common/failure.h"

/*
 * As mesh_client_open(), with `seed` in place of the config's seeds. Unless `public_key` is NULL,
 * the node there must prove that it has that key.
 */
int client_open_at(const char *config_path, const struct address *seed, const uint8_t *public_key,
                   struct mesh_client **result);

/*
 * Calls `method` on a node that is alive, and waits for the answer for as long as that node lives.
 * Takes over `arguments`, an object. The caller owns `*result`.
 */
int client_call(struct mesh_client *client, const char *method, json_t *arguments, json_t **result,
                struct error *error);

/* Whether the last call's outcome came from a node. If not, it may still have taken effect. */
bool client_was_answered(const struct mesh_client *client);

/* For signing what the nodes are to check for themselves. */
const struct credentials *client_credentials(const struct mesh_client *client);

/* Hears what a node says unasked, such as how far a call has come. */
typedef void client_listener(void *argument, const char *notice, json_t *news);
void client_listen(struct mesh_client *client, client_listener *listener, void *argument);
