#include <stdio.h>
#include <stdlib.h>

#include "tests/unit/control/fleets.h"

#define CHECK_REFUSED(request, expected, words) \
    do {                                        \
        CHECK_EQUAL(place(request), expected);  \
        CHECK_CONTAINS(error.text, words);      \
    } while (0)

TEST(an_unplaceable_daemon_is_told_which_requirement_no_node_meets)
{
    fleet_reset(1);
    ANNOUNCE(2, "{'tags': ['gpu'], 'metadata': {'cuda': '11.8'}}");
    ANNOUNCE(3, "{'tags': ['ssd']}");
    CHECK_REFUSED(REQUEST(.require = "gpu and cuda >= 12"), -ENOENT,
                  "no node can take it: no node meets 'cuda >= 12'");
    CHECK_REFUSED(REQUEST(.require = "gpu and (a or b)"), -ENOENT, "no node meets 'a or b'");
    CHECK_REFUSED(REQUEST(.require = "gpu and ssd"), -ENOENT, "no node meets all of 'gpu and ssd'");
    CHECK_REFUSED(REQUEST(.require = "gpu and"), -EINVAL, "column 8");
    fleet_set_health(fleet, 2, HEALTH_UNREACHABLE, 0);
    CHECK_REFUSED(REQUEST(.require = "gpu"), -ENOTCONN, "node 'n2' is unreachable");
}

TEST(a_kind_must_be_installed_and_have_its_own_requirements_met)
{
    fleet_reset(0);
    ANNOUNCE(1, "{'kinds': {'tally': {'requires': 'gpu'}, 'window': {'prefers': 'a'}}}");
    CHECK_REFUSED(REQUEST(.kind = "taly"), -ENOENT,
                  "unknown kind 'taly': node 'n1' has tally, window.");
    CHECK_REFUSED(REQUEST(0), -ENOENT,
                  "no node meets 'gpu'; node 'n1' lacks the tag 'gpu' (a requirement of kind");
    ANNOUNCE(2, "{'kinds': {'tally': {'requires': 'ssd'}}, 'tags': ['ssd']}");
    CHECK_EQUAL(place(REQUEST(0)), 2);
}

TEST(every_veto_applies_to_the_operators_node_too)
{
    fleet_reset(2);
    ANNOUNCE(1, "{'max_daemons': 1, 'metadata': {'cuda': '11.8'}}");
    CHECK_REFUSED(REQUEST(.node_id = 1, .require = "gpu"), -ENOENT, "'n1' lacks the tag 'gpu'");
    CHECK_REFUSED(REQUEST(.node_id = 1, .require = "cuda >= 12"), -ENOENT,
                  "node 'n1' does not meet 'cuda >= 12': its cuda is '11.8'");
    CHECK_REFUSED(REQUEST(.node_id = 1, .kind = "tally", .worker = 1), -EINVAL, "has no worker 1");
    CHECK_EQUAL(spawn(REQUEST(.node_id = 1)), 1);
    CHECK_CONTAINS(placed.reason, "operator");
    CHECK_REFUSED(REQUEST(.node_id = 1), -ENOSPC, "node 'n1' is at its max_daemons");
    CHECK_EQUAL(fleet_put(fleet, 1, "n1", NULL, &error), 0);
    CHECK_REFUSED(REQUEST(.node_id = 1), -ENOTCONN, "node 'n1' is down");
    CHECK_REFUSED(REQUEST(.node_id = 9), -ENOENT, "there is no node");
}

#define MOVE(...) REQUEST(.home_node = 1, .moving = true, __VA_ARGS__)

TEST(a_move_goes_elsewhere_and_only_to_a_node_that_takes_moves)
{
    fleet_reset(0);
    ANNOUNCE(1, "{'workers': 2}");
    CHECK_REFUSED(MOVE(.node_id = 0), -ENOENT, "the cluster has no other node");
    CHECK_REFUSED(MOVE(.node_id = 1), -EEXIST, "it is on node 'n1', worker 0, already");
    CHECK_REFUSED(MOVE(.node_id = 1, .kind = "tally", .worker = 0), -EEXIST, "already");
    CHECK_EQUAL(place(MOVE(.node_id = 1, .kind = "tally", .worker = 1)), 1);
    ANNOUNCE(2, "{'tags': []}");
    CHECK_REFUSED(MOVE(.node_id = 0), -ENOSYS, "subprotocol:0x0500");
    ANNOUNCE(3, "{}");
    CHECK_EQUAL(place(MOVE(.node_id = 0)), 3);
    CHECK_CONTAINS(placed.reason, "migration");
    CHECK_REFUSED(MOVE(.require = "node:n1"), -ENOENT, "no other node meets 'node:n1'");
}

static int by_rank(const struct mesh_candidate *candidate, char *reason)
{
    const char *rank = mesh_candidate_get(candidate, "rank");

    CHECK(mesh_candidate_has(candidate, "kind:tally") && !mesh_candidate_has(candidate, "rank"));
    if (rank)
        return (int)strtol(rank, NULL, 10);
    snprintf(reason, MESH_REASON_SIZE, "%s has no rank for %s", candidate->name, candidate->kind);
    return MESH_VETO;
}

MESH_FILTERS({.id = "rank", .judge = by_rank});

TEST(a_filter_scores_and_vetoes)
{
    fleet_reset(1);
    CHECK_EQUAL(kinds_add_filters(&plugins, &mesh_filters, "test", &error), 0);
    CHECK_REFUSED(REQUEST(.filter = "rnak"), -ENOENT, "unknown filter 'rnak'");
    CHECK_REFUSED(REQUEST(.filter = "rank"), -ENOENT,
                  "filter 'rank' rules out node 'n1': n1 has no rank for tally");
    ANNOUNCE(2, "{'metadata': {'rank': '10'}}");
    ANNOUNCE(3, "{'metadata': {'rank': '100'}}");
    ANNOUNCE(4, "{'metadata': {'rank': '5000'}}");
    CHECK_EQUAL(place(REQUEST(.filter = "rank")), 3);
}

TEST(filters_of_a_later_release_load_unless_their_abi_differs)
{
    const struct {
        struct mesh_filter filter;
        uint64_t later;
    } items[] = {{{"a", by_rank}, 1}, {{"b", by_rank}, 2}};
    struct mesh_filters filters = {sizeof(filters), MESH_FILTER_ABI_VERSION, sizeof(items[0]), 2,
                                   &items[0].filter};

    fleet_reset(0);
    CHECK_EQUAL(kinds_add_filters(&plugins, &filters, "x.so", &error), 0);
    CHECK(kinds_find_filter(&plugins, "b"));
    CHECK_EQUAL(kinds_add_filters(&plugins, &filters, "y.so", &error), -EEXIST);
    CHECK_CONTAINS(error.text, "cannot load y.so: a filter named 'a' is loaded already");
    filters.abi++;
    CHECK_EQUAL(kinds_add_filters(&plugins, &filters, "z.so", &error), -ENOSYS);
}
