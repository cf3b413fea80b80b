/*
 * A client cannot soon tell a dead node from a quiet one, but other nodes can. A lookup names some
 * as witnesses, and this has each of them report every change. The client's thread.
 */
#pragma once

#include "client/client.h"

struct attachment;

struct witnesses {
    LIST_HEAD(, witness) list;
    struct timer renewal;
    bool is_refreshing;
};

/* `listed` is a lookup's "witnesses", or NULL. */
void witnesses_update(struct attachment *attachment, const json_t *listed);
void witnesses_on_session_ended(struct attachment *attachment, const struct session *session);
void witnesses_free(struct attachment *attachment);
