/* Chooses the member of a group that gets the next event. The client's thread. */
#pragma once

#include "client/group_view.h"
#include "client/producer.h"

struct outpost {
    struct mesh_producer *producer; /* NULL if there is no such member */
    int64_t credit;                 /* of the weighted round */
    uint64_t latency;               /* from an event to its acknowledgement, smoothed */
    uint64_t sampled_at;
    uint64_t timed; /* the sequence of the event that is being timed, or 0 */
    uint64_t timed_from;
};

struct balance {
    const struct group_view *view;
    /* The view's, once no event that a change would overtake is in flight. */
    enum routing routing;
    unsigned count;
    unsigned candidate_count;
    uint8_t candidates[GROUP_MEMBERS_MAX];
    uint64_t turn;
    uint64_t seed;
    struct outpost outposts[GROUP_MEMBERS_MAX];
};

/* After the view, or any member's producer, may have changed. */
void balance_review(struct balance *balance, uint64_t now);
/* NULL if there is none. It changes nothing, so the caller may wait and ask again. */
struct outpost *balance_choose(struct balance *balance, uint64_t key, uint64_t now);
/* The event has been queued there. */
void balance_commit(struct balance *balance, struct outpost *chosen);
