/* Who is in a group of replicas or forks, as the nodes have last said. The client's thread. */
#pragma once

#include <jansson.h>

#include "common/member_name.h"
#include "dataplane/transport/routing.h"

/* How long opening waits for the members that seem well, so that all get their share at once. */
#define MEMBERS_AWAITED_MS 1000

#define NO_WITNESS UINT64_MAX /* the answer to a lookup, which any later word replaces */

struct member_view {
    uint64_t origin; /* 0 if there is no such member */
    unsigned weight;
    uint64_t shunned_by; /* the session of a node that finds its node away or slow, or 0 */
};

struct group_view {
    uint64_t revision;
    unsigned count; /* a member from this index on is retiring */
    unsigned end;   /* past the highest index that was ever listed */
    enum routing routing;
    struct member_view members[GROUP_MEMBERS_MAX];
};

/* Takes in a node's word, unless that is older than the view. Says whether it was well formed. */
bool group_view_update(struct group_view *view, const json_t *group, uint64_t witness);
/* Its word no longer counts, since it cannot take it back. */
void group_view_forget(struct group_view *view, uint64_t witness);
