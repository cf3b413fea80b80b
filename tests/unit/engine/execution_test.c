#include "dataplane/engine/tensor.h"
#include "tests/unit/engine/rig.h"

TEST(ready_ops_run_first_in_first_out_across_executions)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out a b c; a = PassThrough x; c = Neg a; b = Add x x");
    rig_feed(&rig, 1);
    rig_feed(&rig, 10);
    CHECK_WORDS(rig_run(&rig, 0), "a=1 b=2 a=10 b=20 c=-1 c=-10");
    CHECK_EQUAL(rig.ended, 2);
    CHECK_EQUAL(rig_counter(&rig, "ops"), 6);
    CHECK_EQUAL(rig_counter(&rig, "frontier.depth_peak"), 4);
    rig_close(&rig);
}

TEST(executions_in_flight_have_their_own_slots_and_free_them_when_they_end)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out y; a = probe::Ask x; y = Sub a x");
    uint64_t idle = rig_counter(&rig, "memory.bytes");
    rig_feed(&rig, 1);
    rig_feed(&rig, 2);
    CHECK_WORDS(rig_run(&rig, 0), "");
    CHECK_EQUAL(rig_counter(&rig, "executions.live"), 2);
    CHECK_EQUAL(rig_counter(&rig, "ingress.bytes"), 16);
    rig_complete(&rig, rig.command, 200);
    rig_complete(&rig, rig.command - 1, 100);
    CHECK_WORDS(rig_run(&rig, 0), "y=198 y=99");
    CHECK_EQUAL(rig_counter(&rig, "memory.bytes"), idle);
    CHECK_EQUAL(rig_counter(&rig, "ingress.bytes"), 0);
    rig_close(&rig);
}

TEST(an_op_that_fails_midway_releases_its_execution_and_the_byte_budget)
{
    struct rig rig = {.limits.ingress_bytes = 8};

    rig_open(&rig, "in x; out y z; a = Neg x; bad = probe::Fail a; y = Neg bad; z = Abs a");
    uint64_t idle = rig_counter(&rig, "memory.bytes");
    for (int round = 0; round < 3; round++) {
        rig_feed(&rig, 5);
        CHECK_EQUAL(rig_event(&rig, NULL, NULL, 6), -ENOBUFS);
        CHECK_WORDS(rig_run(&rig, 0), "failed z=5");
        CHECK_WORDS(rig.failure, "node 'bad' (Fail) of 'main': it was told to fail");
        CHECK_EQUAL(rig_counter(&rig, "executions.live"), 0);
        CHECK_EQUAL(rig_counter(&rig, "memory.bytes"), idle);
        CHECK_EQUAL(rig_counter(&rig, "ingress.bytes"), 0);
    }
    rig_close(&rig);
}

TEST(an_invocation_joins_its_inputs_and_separate_events_do_not)
{
    struct mesh_tensor five = tensor_of_integer(&(int64_t){5});
    struct mesh_tensor two = tensor_of_integer(&(int64_t){2});
    struct rig rig = {0};
    uint64_t execution;

    rig_open(&rig, "in a b; out y; y = Sub a b");
    rig_event(&rig, "main", "a", 5);
    rig_event(&rig, "main", "b", 2);
    CHECK_WORDS(rig_run(&rig, 0), "");
    CHECK_EQUAL(rig.ended, 2);
    CHECK_EQUAL(mesh_engine_invoke(rig.engine, NULL,
                                   (struct mesh_input[]){{sizeof(struct mesh_input), "b", &two},
                                                         {sizeof(struct mesh_input), "a", &five}},
                                   2, &execution),
                0);
    CHECK_WORDS(rig_run(&rig, 0), "y=3");
    CHECK_EQUAL(rig.last_execution, execution);
    rig_close(&rig);
}

TEST(an_op_waits_for_its_required_inputs_and_one_of_each_group_and_runs_once)
{
    struct rig rig = {0};

    rig_open(&rig,
             "in x; out n; t1 = Sleep x delay_ns=1; t2 = Sleep x delay_ns=2;"
             "t3 = Sleep x delay_ns=3; t4 = Sleep x delay_ns=4; n = probe::Pick x t1 t4 t2 t3");
    rig_feed(&rig, 0);
    for (int time = 0; time <= 4; time++)
        CHECK_WORDS(rig_run(&rig, time > 0), time == 3 ? "n=4" : "");
    CHECK_EQUAL(rig.ended, 1);
    rig_close(&rig);
}

TEST(a_poll_has_its_phases_in_order_and_traces_them_by_execution)
{
    struct rig rig = {.name = "a"};

    rig_open(&rig, "in x; e = AppEmit x name=:news; s = probe::Slow x; r = Send s peer=:b port=:p;"
                   "heard = EventSource kind=:news; h = Neg heard");
    mesh_engine_add_peer(rig.engine, "b", "there");
    rig_feed(&rig, 1);
    CHECK_WORDS(rig_run(&rig, 0), "news=1");
    mesh_engine_trace(rig.engine, true);
    rig_feed(&rig, 2);
    CHECK_WORDS(rig_run(&rig, 10),
                "[ingress/0] news=2 [e/3] [s/3] [frontier/0] [bus/0] [timers/0] [completions/0] "
                "[h/4] [r/1] [frontier/0] sent:b [outbound/0] [poll/0]");
    mesh_engine_trace(rig.engine, false);
    CHECK_WORDS(rig_run(&rig, 10), "sent:b");
    rig_close(&rig);
}

TEST(the_op_budget_ends_a_poll_and_the_next_goes_on)
{
    struct rig rig = {.limits.ops_per_poll = 2};

    rig_open(&rig, "in x; out e; a = Neg x; b = Neg a; c = Neg b; d = Neg c; e = Neg d");
    rig_feed(&rig, 1);
    CHECK_EQUAL(mesh_engine_poll(rig.engine, 0), 1);
    CHECK_EQUAL(rig_counter(&rig, "ops"), 2);
    CHECK_WORDS(rig_run(&rig, 0), "budget budget e=-1");
    rig_close(&rig);
}

TEST(a_full_bus_drops_its_oldest_event)
{
    struct rig rig = {.limits.bus_events = 2};

    rig_open(&rig, "in x; out got; = AppEmit x name=:e; got = EventSource kind=:e");
    for (int i = 1; i <= 3; i++)
        rig_feed(&rig, i);
    CHECK_WORDS(rig_run(&rig, 0), "e=1 e=2 e=3 got=2 got=3");
    CHECK_EQUAL(rig_counter(&rig, "bus.dropped"), 1);
    rig_close(&rig);
}

TEST(a_failure_goes_on_the_bus_but_its_handlers_own_does_not)
{
    struct rig rig = {0};

    rig_open(&rig,
             "in x; out why; f = probe::Fail x; why = EventSource kind=:op_failure; g = Neg why");
    rig_feed(&rig, 1);
    CHECK_WORDS(rig_run(&rig, 0),
                "failed why=node 'f' (Fail) of 'main': it was told to fail failed");
    rig_close(&rig);
}

TEST(the_limits_on_executions_and_memory_refuse_work_by_name_and_recover)
{
    struct rig few = {.limits.executions = 2};
    struct rig small = {.limits.memory_bytes = 2048};

    rig_open(&few, "in x; out y; y = Sleep x delay_ns=5");
    rig_open(&small, few.model);
    for (int i = 1; i <= 3; i++)
        rig_feed(&few, i);
    CHECK_WORDS(rig_run(&few, 0), "failed");
    CHECK_CONTAINS(few.failure, "limit executions, of 2");
    CHECK_WORDS(rig_run(&few, 5), "y=1 y=2");
    CHECK_EQUAL(few.ended, 3);

    for (int i = 1; i <= 20; i++)
        rig_feed(&small, i);
    rig_run(&small, 0);
    CHECK_CONTAINS(small.failure, "limit memory_bytes, of 2048");
    rig_run(&small, 5);
    CHECK_EQUAL(rig_counter(&small, "ingress.bytes"), 0);
    rig_feed(&small, 9);
    rig_run(&small, 0);
    CHECK_WORDS(rig_run(&small, 5), "y=9");
    rig_close(&few);
    rig_close(&small);
}

TEST(an_op_with_no_inputs_runs_in_the_executions_that_need_it)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out a b; t = CorrelateTag; a = Add x t;"
                   "tick = Interval period_ns=1000; r = Clock; b = Sub tick r");
    rig_feed(&rig, 10);
    CHECK_WORDS(rig_run(&rig, 0), "a=11");
    CHECK_WORDS(rig_run(&rig, 1000), "b=0");
    CHECK_EQUAL(rig_counter(&rig, "ops"), 4);
    rig_close(&rig);
}
