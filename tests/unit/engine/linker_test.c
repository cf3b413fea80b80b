#include <stdio.h>

#include "dataplane/engine/engine.h"
#include "tests/unit/engine/rig.h"
#include "tests/unit/engine/sketch.h"

#define DOUBLE "fn lib::double; in a; out b; b = Add a a"

TEST(calls_share_one_body_and_copy_no_value)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out y z; y = lib::hold x; z = lib::hold x;"
                   "fn lib::hold; in a; out b; b = Sleep a delay_ns=1");
    CHECK_EQUAL(rig.engine->program.bodies.count, 2);
    rig_feed(&rig, 4);
    rig_run(&rig, 0);
    const struct frame *root = TAILQ_FIRST(&rig.engine->frames);
    const struct frame *called = TAILQ_NEXT(root, link);
    CHECK(called->values[called->body->inputs[0]] == root->values[root->body->inputs[0]]);
    CHECK_WORDS(rig_run(&rig, 1), "y=4 z=4");
    CHECK_EQUAL(rig.ended, 1);
    rig_close(&rig);
}

TEST(calls_nest_and_give_each_output_as_soon_as_it_is_made)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out quick slow fixed; quick,slow,fixed = lib::outer x;"
                   "fn lib::outer; in a; out q s c; q = lib::double a; t = Sleep q delay_ns=1;"
                   "s = lib::double t; c = Constant value_int=9;" DOUBLE);
    rig_feed(&rig, 3);
    CHECK_WORDS(rig_run(&rig, 0), "fixed=9 quick=6");
    CHECK_WORDS(rig_run(&rig, 1), "slow=12");
    rig_close(&rig);
}

TEST(a_function_has_a_body_for_each_set_of_attributes)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out a b c; a = lib::plus x k=1; b = lib::plus x k=2; c = lib::plus x k=1;"
                   "fn lib::plus; in v; out w; n = Constant value_int=@k; w = Add v n");
    CHECK_EQUAL(rig.engine->program.bodies.count, 3);
    rig_feed(&rig, 10);
    CHECK_WORDS(rig_run(&rig, 0), "a=11 b=12 c=11");
    rig_close(&rig);
}

TEST(identical_definitions_merge_and_others_conflict)
{
    struct rig rig = {.library = DOUBLE ";fn lib::minus; in a; out b; b = Neg a"};

    rig_open(&rig, "in x; out z; y = lib::double x; z = lib::minus y;" DOUBLE ";" DOUBLE);
    rig_feed(&rig, 2);
    CHECK_WORDS(rig_run(&rig, 0), "z=-4");
    rig_close(&rig);
    CHECK_CONTAINS(
        rig_refusal((struct rig){.library = "fn lib::double; in a; out b; b = Mul a a"}, DOUBLE),
        "the function 'double' of 'lib' has two definitions that conflict");
}

TEST(a_graph_that_cannot_be_linked_is_refused)
{
    static const char *const cases[][2] = {
        {"fn l::f; = l::f", "the function 'f' is recursive"},
        {"fn l::f; = l::g; fn l::g; = l::h; fn l::h; = l::f", "'f' is recursive: 'h' calls it"},
        {"in x; a = Add x c; b = Neg a; c = Neg b", "node 'b' (Neg) of 'main': it is in a cycle"},
        {"a = Neg a", "it is in a cycle, through its input 'a'"},
        {"a = Neg ghost", "node 'a' (Neg) of 'main': nothing gives its input 'ghost'"},
        {"out ghost", "nothing gives the output 'ghost'"},
        {"in x; x = Neg x", "the value 'x' is defined twice"},
        {"in x; y = l::f x; fn l::f; in a; out b; b = Conv a",
         "node 'b' (Conv) of 'f': the op is not"},
        {"in x; y = other::Op x", "no function or component has the domain other"},
        {"= l::f; fn l::f; p = Pulse", "only a module may have a source"},
        {"y = lib::double;" DOUBLE, "it leaves out the input 'a'"},
        {"in x; y = lib::double x x;" DOUBLE, "its function has only 1 inputs"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++)
        CHECK_CONTAINS(rig_refusal((struct rig){0}, cases[i][0]), cases[i][1]);
}

static const char *refusal_of_tower(int height, const char *calls)
{
    static char text[8192];
    int at = snprintf(text, sizeof(text), "= l::f%d; fn l::f0; = Clock", height);

    for (int i = 1; i <= height; i++) {
        at += snprintf(text + at, sizeof(text) - (size_t)at, "; fn l::f%d", i);
        for (const char *call = calls; *call; call++)
            at += snprintf(text + at, sizeof(text) - (size_t)at, "; = l::f%d", i - 1);
    }
    return rig_refusal((struct rig){0}, text);
}

TEST(calls_that_are_too_deep_or_multiply_too_far_are_refused)
{
    CHECK_CONTAINS(refusal_of_tower(40, "."), "over the limit of 32 deep");
    CHECK_CONTAINS(refusal_of_tower(30, ".."), "over the limit of 1048576 ops");
}

TEST(targets_are_modules_that_share_their_slots)
{
    struct rig rig = {.targets = "client, server"};

    rig_open(
        &rig,
        "fn m::client; in x; out c; c = probe::Add x slot=:shared;"
        "fn m::server#9f3; in x; out s own; s = probe::Add x slot=:shared; own = probe::Add x");
    rig_event(&rig, "client", "x", 1);
    rig_event(&rig, "server", "x", 10);
    CHECK_WORDS(rig_run(&rig, 0), "c=1 s=11 own=10");
    CHECK_EQUAL(rig_event(&rig, "main", "x", 1), -ENOENT);
    rig_close(&rig);
}

TEST(targets_that_are_unknown_ambiguous_or_in_conflict_are_refused)
{
    const char *model =
        "fn m::a; in x; = probe::Add x slot=:s; fn m::b; in x; = gated::Add x slot=:s; fn n::b";

    CHECK_CONTAINS(rig_refusal((struct rig){.targets = "a,m::b"}, model),
                   "it wants the slot 's' for gated, and 'a' has it for probe");
    CHECK_CONTAINS(rig_refusal((struct rig){.targets = "b"}, model), "several functions answer");
    CHECK_CONTAINS(rig_refusal((struct rig){.targets = "c"}, model),
                   "the target 'c' is no function");
    CHECK_CONTAINS(rig_refusal((struct rig){.targets = "a,m::a"}, model), "is named twice");
    CHECK_CONTAINS(rig_refusal((struct rig){.targets = ""}, model), "there are 1 to 64 targets");
}

static bool installs_and_runs(const uint8_t *data, size_t length)
{
    struct mesh_tensor value = tensor_of_integer(&(int64_t){3});
    struct mesh_engine_options options = {sizeof(options), &(struct mesh_bytes){data, length},
                                          .model_count = 1};
    struct mesh_engine *engine;

    if (mesh_engine_create(&options, &engine) < 0)
        return false;
    mesh_engine_event(engine, NULL, NULL, &value);
    for (uint64_t time = 0; time < 4; time++)
        mesh_engine_poll(engine, time * 1000);
    mesh_engine_destroy(engine);
    return true;
}

TEST(no_damage_to_a_model_does_harm)
{
    struct buffer model =
        sketch("in x; out y; a = lib::double x; c = Constant value_int=0; u = Unsqueeze a c;"
               "k = Concat u u axis=0; p,q = Split k axis=-1; s = Sleep p delay_ns=5;"
               "l = Limit.Acquire s name=:l n=1; y = Request l peer=:self port=:p;"
               "v,r = Recv port=:p; g = Gather v c axis=0; = Respond r g;" DOUBLE);
    unsigned installed = 0;

    CHECK(installs_and_runs(model.data, model.length));
    for (size_t at = 0; at < model.length; at++) {
        installs_and_runs(model.data, at);
        for (unsigned bit = 0; bit < 8; bit++) {
            model.data[at] ^= 1U << bit;
            installed += installs_and_runs(model.data, model.length);
            model.data[at] ^= 1U << bit;
        }
    }
    CHECK(installed > 100);
    buffer_free(&model);
}
