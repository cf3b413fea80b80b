/*
 * The placement filter `cheapest`: favours the nodes that cost least for each CPU, by the metadata
 * `cost.hourly`. A ratio of two keys is something that no predicate can express.
 */
#include <meshplane/placement.h>
#include <stdio.h>
#include <stdlib.h>

#define USUAL_COST 0.05 /* of a CPU for an hour. It scores half marks */

/* Negative if the key is absent or not a number. */
static double number(const struct mesh_candidate *candidate, const char *key)
{
    const char *text = mesh_candidate_get(candidate, key);
    char *end;

    if (!text)
        return -1;
    double value = strtod(text, &end);
    return end != text && *end == '\0' && value >= 0 && value < 1e12 ? value : -1;
}

static int cheapest(const struct mesh_candidate *candidate, char *reason)
{
    double cost = number(candidate, "cost.hourly");
    double cpus = number(candidate, "hardware.cpus");

    if (cost < 0) {
        snprintf(reason, MESH_REASON_SIZE, "its metadata has no number for cost.hourly");
        return MESH_VETO;
    }
    double each = cpus >= 1 ? cost / cpus : cost;
    return (int)(MESH_SCORE_MAX * USUAL_COST / (USUAL_COST + each));
}

MESH_FILTERS({.id = "cheapest", .judge = cheapest});
