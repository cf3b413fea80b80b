#include "dataplane/engine/tensor.h"
#include "tests/unit/engine/rig.h"

/* The bootstraps of a and b touch the slot s, b's through a call. That of c touches t. */
#define THREE_MODULES                                                           \
    "fn m::a; in x; out on_s on_u plain; on_s = probe::Add x slot=:s;"          \
    "on_u = probe::Add x slot=:u; plain = Neg x; fn m::b; fn m::c;"             \
    "fn mesh.bootstrap::a; v = Constant value_int=100; = probe::Ask v slot=:s;" \
    "fn mesh.bootstrap::b; in seed; out got; got = l::add seed;"                \
    "fn l::add; in v; out w; w = probe::Add v slot=:s;"                         \
    "fn mesh.bootstrap::c; v = Constant value_int=1; = probe::Add v slot=:t"

#define MODULE(name, ...)                                                  \
    {                                                                      \
        .size = sizeof(struct mesh_bootstrap), .module = name, __VA_ARGS__ \
    }

TEST(a_bootstrap_parks_only_the_ops_and_bootstraps_that_touch_its_slots)
{
    struct mesh_tensor seed = tensor_of_integer(&(int64_t){20});
    const struct mesh_bootstrap requests[] = {
        MODULE("a"),
        MODULE("b", .inputs = &(struct mesh_input){sizeof(struct mesh_input), "seed", &seed},
               .input_count = 1),
        MODULE("c")};
    struct rig rig = {.targets = "a,b,c"};

    rig_open(&rig, THREE_MODULES);
    CHECK_WORDS(rig_run(&rig, 0), "");
    CHECK_EQUAL(mesh_engine_bootstrap_status(rig.engine), MESH_BOOTSTRAP_WAITING);
    CHECK_EQUAL(mesh_engine_bootstrap(rig.engine, requests, 3), 0);
    rig_feed(&rig, 1);
    rig_feed(&rig, 2);
    CHECK_WORDS(rig_run(&rig, 0), "booted:c on_u=1 plain=-1 on_u=3 plain=-2");
    CHECK_EQUAL(mesh_engine_bootstrap_status(rig.engine), MESH_BOOTSTRAP_RUNNING);

    rig_move(&rig);
    rig_complete(&rig, rig.command, 0);
    rig_feed(&rig, 3);
    CHECK_EQUAL(mesh_engine_poll(rig.engine, 0), 0);
    CHECK_WORDS(rig_words(&rig),
                "booted:a on_u=6 plain=-3 got=120 booted:b on_s=121 on_s=123 on_s=126");
    CHECK_EQUAL(mesh_engine_bootstrap_status(rig.engine), MESH_BOOTSTRAP_IDLE);
    rig_close(&rig);
}

TEST(asking_for_all_runs_them_one_at_a_time_once_and_skips_those_with_inputs)
{
    struct rig rig = {.targets = "a,b,c"};

    rig_open(&rig, THREE_MODULES);
    mesh_engine_bootstrap(rig.engine, NULL, 0);
    CHECK_WORDS(rig_run(&rig, 0), "");
    mesh_engine_fail(rig.engine, rig.command, "no");
    CHECK_WORDS(rig_run(&rig, 0), "failed booted:a! booted:c");
    mesh_engine_bootstrap(rig.engine, NULL, 0);
    CHECK_WORDS(rig_run(&rig, 0), "");
    CHECK_EQUAL(mesh_engine_bootstrap_status(rig.engine), MESH_BOOTSTRAP_WAITING);
    rig_close(&rig);
}

TEST(a_batch_with_a_bad_request_queues_none)
{
    struct rig rig = {.targets = "a,b,c"};

    rig_open(&rig, THREE_MODULES);
    CHECK_EQUAL(
        mesh_engine_bootstrap(rig.engine, (struct mesh_bootstrap[]){MODULE("c"), MODULE("z")}, 2),
        -ENOENT);
    CHECK_EQUAL(
        mesh_engine_bootstrap(rig.engine, (struct mesh_bootstrap[]){MODULE("c"), MODULE("c")}, 2),
        -EBUSY);
    CHECK_EQUAL(
        mesh_engine_bootstrap(rig.engine, (struct mesh_bootstrap[]){MODULE("c"), MODULE("b")}, 2),
        -EINVAL);
    CHECK_WORDS(rig_run(&rig, 0), "");
    rig_close(&rig);
}

TEST(a_components_bootstrap_holds_its_slot_until_it_is_completed)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out one two; one = gated::Add x slot=:one; two = gated::Add x slot=:two");
    CHECK_EQUAL(mesh_engine_bootstrap(rig.engine,
                                      (struct mesh_bootstrap[]){MODULE(NULL, .slot = "one")}, 1),
                0);
    rig_feed(&rig, 5);
    CHECK_WORDS(rig_run(&rig, 0), "two=5");
    mesh_engine_complete(rig.engine, rig.command, NULL, 0);
    CHECK_WORDS(rig_run(&rig, 0), "booted:one one=1005");
    rig_close(&rig);
}
