#include "tests/unit/control/fleets.h"

TEST(spawns_spread_evenly_whatever_the_noise)
{
    unsigned counts[4] = {0};

    fleet_reset(3);
    ANNOUNCE(1, "{'load_percent': [15]}");
    CHECK_EQUAL(place(REQUEST(0)), 1);
    CHECK_CONTAINS(placed.reason, "load_balance");
    for (unsigned i = 1; i <= 3000; i++) {
        fleet_set_health(fleet, 1 + i % 2, HEALTH_HEALTHY, i * 37 % 200 * MILLISECOND);
        counts[spawn(REQUEST(0))]++;
        CHECK(i % 3 || (counts[1] == counts[2] && counts[2] == counts[3]));
    }
}

TEST(each_worker_gets_its_share)
{
    unsigned counts[3][3] = {0};

    fleet_reset(1);
    ANNOUNCE(2, "{'workers': 3}");
    for (unsigned i = 0; i < 400; i++) {
        int node = spawn(REQUEST(0));
        counts[node][placed.worker]++;
    }
    CHECK(counts[1][0] == 100 && counts[2][0] == 100 && counts[2][1] == 100);
}

TEST(busy_nodes_and_workers_are_avoided)
{
    fleet_reset(0);
    ANNOUNCE(1, "{'load_percent': [95]}");
    ANNOUNCE(2, "{'workers': 2, 'load_percent': [60, 0]}");
    for (unsigned i = 0; i < 2; i++) {
        CHECK_EQUAL(spawn(REQUEST(.group = "tally")), 2);
        CHECK_EQUAL(placed.worker, 1);
    }
    weights.load = weights.anti_affinity = 0;
    CHECK_EQUAL(place(REQUEST(0)), 1);
    weights = (struct placement_options){0};
    CHECK_EQUAL(place(REQUEST(0)), 1);
}

TEST(preferences_count_part_by_part_and_never_veto)
{
    fleet_reset(1);
    ANNOUNCE(2, "{'tags': ['ssd']}");
    ANNOUNCE(3, "{'tags': ['ssd', 'big']}");
    CHECK_EQUAL(place(REQUEST(.prefer = "ssd and big and absent")), 3);
    CHECK_CONTAINS(placed.reason, "affinity_match");
    CHECK_CONTAINS(placed.detail, "met 2 of 3");
    CHECK_EQUAL(place(REQUEST(.prefer = "absent")), 1);
    fleet_count(fleet, 3, 0, "", 1000);
    CHECK_EQUAL(place(REQUEST(.prefer = "big")), 3);
    ANNOUNCE(1, "{'kinds': {'tally': {'prefers': 'ssd'}}}");
    CHECK_EQUAL(place(REQUEST(0)), 2);
}

TEST(a_group_keeps_apart_even_at_the_cost_of_balance)
{
    fleet_reset(3);
    fleet_count(fleet, 3, 0, "", 1000);
    for (int i = 0; i < 6; i++)
        CHECK_EQUAL(spawn(REQUEST(.group = "web")), 1 + i % 3);
    fleet_count(fleet, 3, 0, "web", -1);
    CHECK_EQUAL(place(REQUEST(.group = "web")), 3);
    CHECK_EQUAL(place(REQUEST(.group = "other")), 1);
}

TEST(a_gpu_is_left_for_those_that_ask_until_the_rest_are_crowded)
{
    fleet_reset(2);
    ANNOUNCE(1, "{'tags': ['hardware.gpu'], 'metadata': {'software.cuda': '12'}}");
    CHECK_EQUAL(place(REQUEST(.require = "software.cuda or node:n2")), 1);
    CHECK_CONTAINS(placed.reason, "capability_match");
    for (unsigned i = 0; i < 3; i++)
        CHECK_EQUAL(spawn(REQUEST(.group = "tally")), 2);
    fleet_count(fleet, 2, 0, "", 10);
    CHECK_EQUAL(place(REQUEST(0)), 1);
}

TEST(proximity_is_the_node_then_the_topology_then_the_round_trip)
{
    const uint64_t near[] = {5, 99};

    fleet_reset(2);
    ANNOUNCE(3, "{'metadata': {'topology.zone': 'a', 'topology.rack': '1'}}");
    ANNOUNCE(4, "{'metadata': {'topology.zone': 'a', 'topology.rack': '2'}}");
    ANNOUNCE(5, "{'metadata': {'topology.zone': 'a', 'topology.rack': '2'}}");
    fleet_set_health(fleet, 1, HEALTH_HEALTHY, 30 * MILLISECOND);
    for (int node = 5; node >= 1; node--) {
        CHECK_EQUAL(place(REQUEST(.near = near, .near_count = 2)), node);
        fleet_set_health(fleet, node, HEALTH_UNREACHABLE, 0);
    }
}

TEST(a_degraded_node_is_the_last_resort)
{
    fleet_reset(2);
    fleet_set_health(fleet, 1, HEALTH_DEGRADED, 0);
    CHECK_EQUAL(place(REQUEST(.prefer = "node:n1")), 2);
    CHECK_EQUAL(place(REQUEST(.require = "node:n1")), 1);
    CHECK_CONTAINS(placed.detail, "degraded");
}

TEST(a_daemon_does_not_count_against_its_own_home)
{
    fleet_reset(2);
    ANNOUNCE(1, "{'max_daemons': 1}");
    CHECK_EQUAL(spawn(REQUEST(.group = "web")), 1);
    CHECK_EQUAL(place(REQUEST(.group = "web", .home_node = 1)), 1);
}

TEST(counts_outlive_a_node_and_may_come_before_it)
{
    fleet_reset(0);
    fleet_count(fleet, 1, 0, "", 1);
    CHECK_EQUAL(place(REQUEST(0)), -ENOENT);
    ANNOUNCE(1, "{}");
    ANNOUNCE(2, "{}");
    fleet_remove(fleet, 1);
    ANNOUNCE(1, "{}");
    CHECK_EQUAL(place(REQUEST(0)), 2);
    fleet_count(fleet, 1, 0, "", -1);
    CHECK_EQUAL(place(REQUEST(0)), 1);
}

static const char *row_text(json_t *rows, size_t row, const char *key)
{
    return json_string_value(json_object_get(json_array_get(rows, row), key)) ?: "(absent)";
}

TEST(an_explanation_ranks_the_eligible_and_then_says_why_not)
{
    struct placement_request request = REQUEST(.require = "not node:n1", .prefer = "node:n3");

    fleet_reset(3);
    CHECK_EQUAL(fleet_put(fleet, 4, "n4", NULL, &error), 0);
    json_t *rows = fleet_explain(fleet, &request, 10);
    CHECK_EQUAL(json_array_size(rows), 4);
    CHECK_CONTAINS(row_text(rows, 0, "node"), "n3");
    CHECK(json_number_value(json_object_get(json_array_get(rows, 0), "score")) == 90);
    CHECK(json_number_value(json_object_get(json_array_get(rows, 1), "score")) == 60);
    CHECK_CONTAINS(row_text(rows, 2, "ruled_out"), "node 'n1' does not meet 'not node:n1'");
    CHECK_CONTAINS(row_text(rows, 3, "ruled_out"), "node 'n4' is down");
    json_decref(rows);

    request.filter = "absent";
    rows = fleet_explain(fleet, &request, 1);
    CHECK_EQUAL(json_array_size(rows), 1);
    CHECK_CONTAINS(row_text(rows, 0, "ruled_out"), "unknown filter 'absent'");
    json_decref(rows);
}
