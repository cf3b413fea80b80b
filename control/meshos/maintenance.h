/* A node's maintenance states, and the steps between them. Any thread. */
#pragma once

#include "common/util.h"

enum maintenance {
    MAINTENANCE_ACTIVE,
    MAINTENANCE_ENTERING,
    MAINTENANCE_IN,
    MAINTENANCE_DRAIN_FAILED,
    MAINTENANCE_EXITING,
    MAINTENANCE_RECOVERY,
    MAINTENANCE_STATES,
};

const char *maintenance_name(enum maintenance state);
/* MAINTENANCE_STATES if it is none. `name` may be NULL. */
enum maintenance maintenance_from_name(const char *name);

/* Whether the node may go on to that state by itself, in one step or in several. */
bool maintenance_leads_to(enum maintenance from, enum maintenance to);

/* Nothing is placed on it, and nothing that it holds is counted on. */
static inline bool maintenance_is_away(enum maintenance state)
{
    return state >= MAINTENANCE_ENTERING && state <= MAINTENANCE_DRAIN_FAILED;
}
