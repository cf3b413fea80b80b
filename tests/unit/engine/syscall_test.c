#include "tests/unit/engine/rig.h"

/* Feeds 1 up to `count`, and polls after each. */
static void check_outputs(const char *model, int count, const char *expected)
{
    struct rig rig = {0};

    rig_open(&rig, model);
    for (int i = 1; i <= count; i++) {
        rig_feed(&rig, i);
        mesh_engine_poll(rig.engine, 42);
    }
    CHECK_WORDS(rig_words(&rig), expected);
    rig_close(&rig);
}

TEST(the_ops_that_steer_values)
{
    check_outputs("in x; out c s; c = Constant value_int=7; s = Constant value_string=:hi", 1,
                  "c=7 s=hi");
    check_outputs("in x; out a b t; p = PassThrough x; a,b = Tee p; t = OnTrigger a b", 1,
                  "a=1 b=1 t");
    check_outputs("in x; out y; y = Threshold x n=3", 7, "y=3 y=6");
    check_outputs("in x; out y; never = Threshold x n=9; n = Neg x; y = Any never n", 2,
                  "y=-1 y=-2");
    check_outputs("in x; out y; key = Threshold x n=2; y = Gate x key", 4, "y=2 y=4");
    check_outputs("in x; out big small; two = Constant value_int=2; key = Greater x two; big,small "
                  "= Gate x key",
                  3, "small=1 small=2 big=3");
    check_outputs("in x; out t c; t = CorrelateTag x; c = Clock x", 2, "t=1 c=42 t=2 c=42");
}

TEST(the_ops_that_speak_to_the_host)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; e = AppEmit x name=:seen; n = AppNotify e name=:ping;"
                   "r = Record n name=:level; = IncrMetric r name=:total delta=5;"
                   "p = LifecyclePhase phase=:shutdown; = AppNotify p name=:bye");
    rig_feed(&rig, 3);
    CHECK_WORDS(rig_run(&rig, 0), "seen=3 ping metric:level=3 metric:total=5");
    rig_feed(&rig, 4);
    CHECK_CONTAINS(rig_run(&rig, 0), "metric:total=10");
    CHECK_EQUAL(rig_counter(&rig, "metric.total"), 10);
    CHECK_EQUAL(rig_counter(&rig, "metric.level"), 2);
    mesh_engine_fire(rig.engine, "snapshot");
    CHECK_WORDS(rig_run(&rig, 0), "");
    mesh_engine_fire(rig.engine, "shutdown");
    CHECK_WORDS(rig_run(&rig, 0), "bye");
    rig_close(&rig);
}

TEST(random_numbers_vary_and_follow_from_the_seed)
{
    struct rig rigs[2] = {0};

    for (int i = 0; i < 2; i++) {
        rig_open(&rigs[i], "in x; out a same; a = RngU64 x; b = RngU64 x; same = Equal a b");
        rig_feed(&rigs[i], 0);
    }
    const char *first = rig_run(&rigs[0], 0);
    CHECK_WORDS(rig_run(&rigs[1], 99), first);
    CHECK_CONTAINS(first, "same=0");
    rig_close(&rigs[0]);
    rig_close(&rigs[1]);
}

TEST(seeds_that_are_close_do_not_give_one_stream)
{
    struct rig rigs[2] = {{.seed = 1}, {.seed = 2}};

    for (int i = 0; i < 2; i++) {
        rig_open(&rigs[i], "in x; out y; y = RngU64 x");
        rig_feed(&rigs[i], 0);
    }
    rig_run(&rigs[0], 0);
    rig_feed(&rigs[0], 0);
    CHECK(strcmp(rig_run(&rigs[0], 0), rig_run(&rigs[1], 0)) != 0);
    rig_close(&rigs[0]);
    rig_close(&rigs[1]);
}

TEST(the_sources_that_time_starts)
{
    struct rig rig = {.now = 500};

    rig_open(&rig, "out p a i; p = Pulse; a = After delay_ns=1500; i = Interval period_ns=1000");
    CHECK_WORDS(rig_run(&rig, 0), "p");
    CHECK_EQUAL(mesh_engine_deadline(rig.engine), 1500);
    CHECK_WORDS(rig_run(&rig, 999), "");
    CHECK_WORDS(rig_run(&rig, 1), "i=1500");
    CHECK_WORDS(rig_run(&rig, 3200), "a i=4700");
    CHECK_EQUAL(mesh_engine_deadline(rig.engine), 5500);
    rig_close(&rig);
}

TEST(sleep_keeps_its_execution_and_after_starts_another)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out a s joined never; s = Sleep x delay_ns=5; a = After x delay_ns=9;"
                   "joined = Add s x; never = Add a x");
    for (int i = 1; i <= 3; i++)
        rig_feed(&rig, i);
    rig_run(&rig, 0);
    CHECK_WORDS(rig_run(&rig, 5), "s=1 s=2 s=3 joined=2 joined=4 joined=6");
    CHECK_EQUAL(rig.ended, 3);
    CHECK_WORDS(rig_run(&rig, 4), "a=1 a=2 a=3");
    CHECK_EQUAL(mesh_engine_deadline(rig.engine), UINT64_MAX);
    rig_close(&rig);
}

TEST(a_deadline_match_gives_whichever_comes_first)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out won late; a = probe::Ask x; t = Sleep x delay_ns=10; won,late = "
                   "DeadlineMatch a t");
    rig_feed(&rig, 1);
    rig_feed(&rig, 2);
    rig_run(&rig, 0);
    rig_complete(&rig, 1, 100);
    CHECK_WORDS(rig_run(&rig, 9), "won=100");
    CHECK_WORDS(rig_run(&rig, 1), "late=2");
    rig_complete(&rig, 3, 200);
    CHECK_WORDS(rig_run(&rig, 0), "");
    CHECK_EQUAL(rig.ended, 2);
    rig_close(&rig);
}

TEST(a_limiter_admits_waiters_in_order_at_a_release_or_an_end)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out a; a = Limit.Acquire x name=:l n=2; s = Sleep a delay_ns=5;"
                   "r = Limit.Release s name=:l; = Sleep r delay_ns=100");
    for (int i = 1; i <= 5; i++)
        rig_feed(&rig, i);
    CHECK_WORDS(rig_run(&rig, 0), "a=1 a=2");
    CHECK_WORDS(rig_run(&rig, 5), "a=3 a=4");
    CHECK_EQUAL(rig.ended, 0);
    rig_close(&rig);

    rig = (struct rig){0};
    rig_open(&rig, "in x; out a; a = Limit.Acquire x name=:l n=1; = probe::Fail a");
    for (int i = 1; i <= 3; i++)
        rig_feed(&rig, i);
    CHECK_WORDS(rig_run(&rig, 0), "a=1 failed a=2 failed a=3 failed");
    rig_close(&rig);
    check_outputs("in x; out a shed; a,shed = Limit.Acquire x name=:l n=1; = Sleep a delay_ns=5", 2,
                  "a=1 shed=2");
}

TEST(a_limiter_admits_all_the_waits_of_an_execution_together)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out y; a = Limit.Acquire x name=:l n=1; s = Sleep x delay_ns=1;"
                   "b = Limit.Acquire s name=:l n=1; both = Add a b; y = Sleep both delay_ns=5");
    for (int i = 1; i <= 3; i++)
        rig_feed(&rig, i);
    rig_run(&rig, 0);
    rig_run(&rig, 1); /* the queue is 2a 3a 2b 3b */
    CHECK_WORDS(rig_run(&rig, 5), "y=2");
    rig_move(&rig);
    CHECK_WORDS(rig_run(&rig, 5), "y=4");
    CHECK_WORDS(rig_run(&rig, 5), "y=6");
    CHECK_EQUAL(rig.ended, 3);
    rig_close(&rig);
}

TEST(holds_and_queues_carry_values_between_executions)
{
    check_outputs("in x; out v none; s = Hold.Stash x name=:h; t = Threshold s n=2;"
                  "v = Hold.Flush t name=:h; w,none = Hold.Flush v name=:h",
                  2, "v=2 none");
    check_outputs("in x; out v w; s = Hold.Stash x name=:h; v = Hold.Flush s name=:h keep=1;"
                  "w = Hold.Flush v name=:h",
                  1, "v=1 w=1");
    check_outputs("in x; out v; s = Serialize.Enqueue x name=:q capacity=2; t = Threshold x n=2;"
                  "v = Serialize.Dequeue t name=:q",
                  4, "v=1 failed v=2");
    check_outputs("in x; out none; v,none = Serialize.Dequeue x name=:q", 1, "none");
}

TEST(a_built_in_op_that_is_misused_is_refused_at_install)
{
    static const char *const cases[][2] = {
        {"in x; y = Sleep x", "node 'y' (Sleep) of 'main': it needs the attribute 'delay_ns'"},
        {"in x; y = Sleep x delay_ns=-1", "must be an integer from 0"},
        {"in x; y = Sleep x delay_ns=1 dealy=2", "attribute 'dealy' is not supported"},
        {"y = Interval period_ns=0", "must be an integer from 1000"},
        {"in x; y = Gate x", "it takes 2 to 2 inputs, not 1"},
        {"in x; y = Gate _ x", "its input 0 cannot be left out"},
        {"in x; y,z = PassThrough x", "at most 1 outputs"},
        {"y = Constant", "it needs one attribute"},
        {"in x; = AppEmit x name=:a/b", "'a/b' is not a valid AppEmit name"},
        {"in x; = Limit.Acquire x name=:l n=1; = Limit.Acquire x name=:l n=2",
         "gives 'l' the size 1"},
        {"in x; = Send x x peer=:b port=:p", "must name one for each value"},
        {"in x; = Send x x peer=:b port=:p,/site/p", "it names the port 'p' twice"},
        {"in x; = Request x peer=:a,b port=:p", "a request goes to one peer"},
        {"in x; = mesh.syscall::Fork x", "the op is not supported in the domain mesh.syscall"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++)
        CHECK_CONTAINS(rig_refusal((struct rig){0}, cases[i][0]), cases[i][1]);
}
