#include "control/meshos/maintenance.h"

#define TO(state) (1U << MAINTENANCE_##state)

/* Only an operator's order leads to entering or exiting, and it does so from any state. */
static const struct {
    const char *name;
    unsigned successors;
} states[MAINTENANCE_STATES] = {
    [MAINTENANCE_ACTIVE] = {"active", 0},
    [MAINTENANCE_ENTERING] = {"entering_maintenance", TO(IN) | TO(DRAIN_FAILED)},
    [MAINTENANCE_IN] = {"maintenance", 0},
    [MAINTENANCE_DRAIN_FAILED] = {"drain_failed", 0},
    /* A watcher that is behind may never see the recovery. */
    [MAINTENANCE_EXITING] = {"exiting_maintenance", TO(RECOVERY) | TO(ACTIVE)},
    [MAINTENANCE_RECOVERY] = {"recovery", TO(ACTIVE)},
};

const char *maintenance_name(enum maintenance state)
{
    return states[state].name;
}

enum maintenance maintenance_from_name(const char *name)
{
    enum maintenance state = 0;

    while (state < MAINTENANCE_STATES && strcmp(states[state].name, name ?: "") != 0)
        state++;
    return state;
}

bool maintenance_leads_to(enum maintenance from, enum maintenance to)
{
    return states[from].successors >> to & 1;
}
