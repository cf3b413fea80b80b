#include "tests/unit/engine/rig.h"

TEST(the_cap_on_pending_ops_is_checked_before_the_op_has_any_effect)
{
    struct rig rig = {.limits.pending = 1};

    rig_open(&rig, "in x peek; out y total; y = probe::Ask x; total = probe::Add peek");
    rig_feed(&rig, 1);
    rig_feed(&rig, 10);
    rig_event(&rig, NULL, "peek", 0);
    CHECK_WORDS(rig_run(&rig, 0), "failed total=1");
    CHECK_CONTAINS(rig.failure,
                   "node 'y' (Ask) of 'main': the engine is at its limit pending, of 1");
    rig_close(&rig);

    rig = (struct rig){.limits.pending = 1, .name = "a"};
    rig_open(&rig, "in x; = Request x peer=:b port=:p");
    mesh_engine_add_peer(rig.engine, "b", "there");
    rig_feed(&rig, 1);
    rig_feed(&rig, 2);
    CHECK_WORDS(rig_run(&rig, 0), "failed sent:b");
    rig_close(&rig);
}

TEST(a_component_completes_its_own_command_from_its_timer_in_the_same_poll)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out y; s = probe::Slow x; y = Neg s");
    rig_feed(&rig, 5);
    CHECK_WORDS(rig_run(&rig, 0), "");
    CHECK_EQUAL(mesh_engine_deadline(rig.engine), 10);
    CHECK_EQUAL(mesh_engine_poll(rig.engine, 10), 0);
    CHECK_WORDS(rig_words(&rig), "y=-5");
    CHECK_EQUAL(rig_counter(&rig, "pending_async.count"), 0);
    rig_close(&rig);
}

TEST(a_command_fails_when_the_host_says_so_or_in_time_and_takes_one_completion)
{
    struct rig rig = {.limits = {.command_timeout_ms = 1, .completion_bytes = 4}};

    rig_open(&rig, "in x; out y; y = probe::Ask x");
    rig_feed(&rig, 1);
    rig_feed(&rig, 2);
    rig_run(&rig, 0);
    mesh_engine_fail(rig.engine, 1, "the disk is full");
    mesh_engine_fail(rig.engine, 1, "again");
    CHECK_WORDS(rig_run(&rig, 0), "failed");
    CHECK_WORDS(rig.failure, "node 'y' (Ask) of 'main': the disk is full");
    CHECK_EQUAL(rig_counter(&rig, "completions.late"), 1);

    CHECK_EQUAL(rig_complete(&rig, 2, 7), -EMSGSIZE);
    CHECK_CONTAINS(mesh_engine_error(), "limit completion_bytes, of 4");
    CHECK_WORDS(rig_run(&rig, MILLISECOND), "failed");
    CHECK_CONTAINS(rig.failure, "limit command_timeout_ms");
    CHECK_EQUAL(rig.ended, 2);
    rig_close(&rig);
}

TEST(a_peer_can_send_to_a_component_which_answers_on_the_bus)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out heard; = probe::Add x slot=:s; heard = EventSource kind=:poke;"
                   "= Send x x peer=:self port=:/component/s/op/poke,/component/none/op/poke");
    rig_feed(&rig, 4);
    CHECK_WORDS(rig_run(&rig, 0), "dropped:/component/none/op/poke heard=8");
    rig_close(&rig);
}

TEST(a_command_that_was_completed_does_not_time_out_when_the_clock_jumps)
{
    struct rig rig = {.limits.command_timeout_ms = 1};

    rig_open(&rig, "in x; out y; y = probe::Slow x");
    rig_feed(&rig, 5);
    rig_feed(&rig, 6);
    rig_run(&rig, 0);
    CHECK_WORDS(rig_run(&rig, SECOND), "y=5 y=6");
    CHECK_EQUAL(rig_counter(&rig, "pending_async.count"), 0);
    rig_close(&rig);
}
