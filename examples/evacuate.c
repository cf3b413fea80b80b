/* The migration policy `evacuate`: moves every busy daemon away, each to the least loaded node. */
#include <meshplane/policy.h>

static const struct mesh_site *decide(const struct mesh_situation *situation,
                                      enum mesh_move_reason *reason)
{
    const struct mesh_site *best = NULL;

    for (size_t i = 0; i < situation->candidate_count; i++)
        if (!best || situation->candidates[i]->load < best->load)
            best = situation->candidates[i];
    *reason = MESH_MOVE_MAINTENANCE;
    return best;
}

MESH_POLICY(.id = "evacuate", .decide = decide);
