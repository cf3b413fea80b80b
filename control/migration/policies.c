#include "control/migration/policies.h"

#define BLOBS_MOSTLY_ELSEWHERE 0.5
#define LOCALITY_GAIN 0.3
#define ROUNDING 1e-9

/* A move that overloads its target only moves the problem, and would be undone. */
static bool has_room(const struct mesh_site *site)
{
    return site->load + site->daemon_load <= LOAD_HIGH + ROUNDING;
}

static const struct mesh_site *nearest_blobs(const struct mesh_situation *situation, double gain)
{
    const struct mesh_site *best = situation->here;

    for (size_t i = 0; i < situation->candidate_count; i++)
        if (has_room(situation->candidates[i]) &&
            situation->candidates[i]->blob_share > best->blob_share)
            best = situation->candidates[i];
    return best != situation->here &&
                   best->blob_share - situation->here->blob_share >= gain - ROUNDING
               ? best
               : NULL;
}

static const struct mesh_site *decide_by_default(const struct mesh_situation *situation,
                                                 enum mesh_move_reason *reason)
{
    const struct mesh_site *here = situation->here;
    /* Nor is it worth moving a daemon that is next to none of the load. */
    bool sheds = here->load > LOAD_HIGH && here->daemon_load >= 0.01;

    *reason = MESH_MOVE_LOAD_BALANCING;
    for (size_t i = 0; sheds && i < situation->candidate_count; i++)
        if (situation->candidates[i]->load < LOAD_LOW && has_room(situation->candidates[i]))
            return situation->candidates[i];
    *reason = MESH_MOVE_LOCALITY;
    return here->blob_share < BLOBS_MOSTLY_ELSEWHERE ? nearest_blobs(situation, 0) : NULL;
}

static const struct mesh_site *decide_by_locality(const struct mesh_situation *situation,
                                                  enum mesh_move_reason *reason)
{
    *reason = MESH_MOVE_LOCALITY;
    return nearest_blobs(situation, LOCALITY_GAIN);
}

static const struct mesh_site *decide_nothing(const struct mesh_situation *situation,
                                              enum mesh_move_reason *reason)
{
    return NULL;
}

const struct mesh_policy *policy_find(const struct kinds *kinds, const char *id,
                                      struct error *error)
{
    static const struct mesh_policy built_in[] = {
        {.id = "default", .decide = decide_by_default},
        {.id = "locality-first", .decide = decide_by_locality},
        {.id = "none", .decide = decide_nothing},
    };

    for (unsigned i = 0; i < kinds->policy_count; i++)
        if (strcmp(kinds->policies[i].id, id) == 0)
            return &kinds->policies[i];
    for (size_t i = 0; i < ARRAY_LENGTH(built_in); i++)
        if (strcmp(built_in[i].id, id) == 0)
            return &built_in[i];
    error_format(error, -ENOENT,
                 "there is no migration policy '%s': use default, locality-first or none, or put "
                 "its plugin in a plugin folder",
                 id);
    return NULL;
}
