/* The store's back end for a cluster in which one node embeds it. The control core's thread. */
#pragma once

#include "control/control.h"
#include "control/store/store.h"

/* Finds the node that embeds the store, which may be this one, through any seed. */
struct store *remote_store_create(struct control *control, const struct store_watcher *watcher);

/* The id of the node that embeds the store, or 0 if none does or it is out of reach. */
uint64_t remote_store_host(struct store *store);
/* Answers a store call on a node that does not embed the store, if it can by saying who does. */
void remote_store_refer(struct control *control, const struct caller *caller, const char *method);
/* Takes a "store.changed" notice. */
void remote_store_notice(struct store *store, const struct caller *caller, json_t *arguments);
