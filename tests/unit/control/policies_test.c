#include "control/migration/policies.h"
#include "tests/unit/unit.h"

#define STAYS (-1)
#define SITES_MAX 4

/* The node's load, the daemon's load there, and the share of its blobs there. */
#define SITE(load, daemon_load, blob_share)                             \
    {                                                                   \
        sizeof(struct mesh_site), "node", load, daemon_load, blob_share \
    }

/* The first site is the daemon's own. Gives the index of the one chosen. */
#define DECIDE(id, ...)                           \
    decide(id, (struct mesh_site[]){__VA_ARGS__}, \
           sizeof((struct mesh_site[]){__VA_ARGS__}) / sizeof(struct mesh_site))

static struct kinds kinds;
static enum mesh_move_reason reason;

static long decide(const char *id, const struct mesh_site *sites, size_t count)
{
    const struct mesh_site *candidates[SITES_MAX] = {0};
    struct error error;
    const struct mesh_policy *policy = policy_find(&kinds, id, &error);

    CHECK(policy && count <= SITES_MAX);
    for (size_t i = 1; i < count; i++)
        candidates[i - 1] = &sites[i];
    const struct mesh_site *choice =
        policy->decide(&(struct mesh_situation){sizeof(struct mesh_situation), "daemon", "kind",
                                                sites, candidates, count - 1},
                       &reason);
    return choice ? choice - sites : STAYS;
}

TEST(the_default_sheds_from_above_80_percent_to_below_64)
{
    CHECK_EQUAL(DECIDE("default", SITE(0.81, 0.1, 1), SITE(0.63, 0.1, 1)), 1);
    CHECK_EQUAL(reason, MESH_MOVE_LOAD_BALANCING);
    CHECK_EQUAL(DECIDE("default", SITE(0.80, 0.1, 1), SITE(0, 0.1, 1)), STAYS);
    CHECK_EQUAL(DECIDE("default", SITE(1, 0.1, 1), SITE(0.64, 0.1, 1)), STAYS);
    CHECK_EQUAL(DECIDE("default", SITE(1, 0.1, 1), SITE(0.7, 0.1, 1), SITE(0.5, 0.1, 1)), 2);
    CHECK_EQUAL(DECIDE("default", SITE(1, 0.1, 1)), STAYS);
}

TEST(no_move_overloads_its_target_or_is_for_next_to_no_load)
{
    CHECK_EQUAL(DECIDE("default", SITE(1, 0.3, 1), SITE(0.5, 0.3, 1)), 1);
    CHECK_EQUAL(DECIDE("default", SITE(1, 0.31, 1), SITE(0.5, 0.31, 1)), STAYS);
    CHECK_EQUAL(DECIDE("default", SITE(1, 1, 1), SITE(0, 1, 1), SITE(0, 0.25, 1)), 2);
    CHECK_EQUAL(DECIDE("default", SITE(1, 0.001, 1), SITE(0, 0.001, 1)), STAYS);
    CHECK_EQUAL(DECIDE("default", SITE(0.3, 0.3, 0), SITE(0.6, 0.3, 1)), STAYS);
    CHECK_EQUAL(DECIDE("locality-first", SITE(0.3, 0.3, 0), SITE(0.6, 0.3, 1)), STAYS);
}

TEST(the_default_follows_blobs_when_less_than_half_are_local)
{
    CHECK_EQUAL(DECIDE("default", SITE(0, 0, 0.49), SITE(0, 0, 0.5), SITE(0, 0, 0.6)), 2);
    CHECK_EQUAL(reason, MESH_MOVE_LOCALITY);
    CHECK_EQUAL(DECIDE("default", SITE(0, 0, 0.5), SITE(0, 0, 1)), STAYS);
    CHECK_EQUAL(DECIDE("default", SITE(0, 0, 0.25), SITE(0, 0, 0.25)), STAYS);
}

TEST(locality_first_needs_a_gain_of_three_tenths_and_ignores_its_own_load)
{
    CHECK_EQUAL(DECIDE("locality-first", SITE(0, 0, 0.4), SITE(0, 0, 0.7)), 1);
    CHECK_EQUAL(reason, MESH_MOVE_LOCALITY);
    CHECK_EQUAL(DECIDE("locality-first", SITE(0, 0, 0.7), SITE(0, 0, 1)), 1);
    CHECK_EQUAL(DECIDE("locality-first", SITE(0, 0, 0), SITE(0, 0, 0.29)), STAYS);
    CHECK_EQUAL(DECIDE("locality-first", SITE(1, 0.1, 1), SITE(0, 0.1, 1)), STAYS);
}

TEST(none_moves_nothing_and_an_unknown_policy_is_refused)
{
    struct error error;

    CHECK_EQUAL(DECIDE("none", SITE(1, 0.1, 0), SITE(0, 0.1, 1)), STAYS);
    CHECK(!policy_find(&kinds, "eager", &error));
    CHECK_CONTAINS(error.text, "no migration policy 'eager'");
}
