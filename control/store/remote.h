/* The store's back end for a cluster in which one node embeds it. The control core's thread. */
#pragma once

#include "control/control.h"
#include "control/store/store.h"

/* Dials the node that embeds the store, which may be this one, and keeps doing so. */
struct store *remote_store_create(struct control *control, const struct store_watcher *watcher);

/* Takes a "store.changed" notice. */
void remote_store_notice(struct store *store, const struct caller *caller, json_t *arguments);
