#include <stdlib.h>
#include <xxhash.h>

#include "tests/unit/engine/probe.h"
#include "tests/unit/engine/rig.h"

/* Every kind of thing that can be in flight. */
#define BUSY                                                                                       \
    "in x; out y tick heard drawn old; a = Limit.Acquire x name=:l n=2; s = probe::Slow a;"        \
    "r = Request s peer=:self port=:p; c = l::nap r; y = Add c x; tick = Interval period_ns=1000;" \
    "t = Threshold x n=2; = AppEmit t name=:e; heard = EventSource kind=:e;"                       \
    "d = After x delay_ns=700; drawn = RngU64 d; = Serialize.Enqueue x name=:q;"                   \
    "old = Serialize.Dequeue tick name=:q; v,q = Recv port=:p; n = gated::Add v; = Respond q n;"   \
    "g = CorrelateTag x; = IncrMetric g name=:m;"                                                  \
    "fn l::nap; in a; out b; b = Sleep a delay_ns=300"

static void open_busy(struct rig *rig)
{
    *rig = (struct rig){.limits.ops_per_poll = 5};
    rig_open(rig, BUSY);
}

static void play(struct rig *rig, int round)
{
    if (round == 0)
        mesh_engine_bootstrap(rig->engine, NULL, 0);
    if (round == 12)
        mesh_engine_complete(rig->engine, 2, NULL, 0);
    if (round < 40 && round % 4 < 2)
        rig_feed(rig, round);
}

TEST(an_engine_that_is_restored_at_every_step_gives_the_same_steps)
{
    struct rig still;
    struct rig moved;

    open_busy(&still);
    open_busy(&moved);
    for (int round = 0; round < 200; round++) {
        play(&still, round);
        play(&moved, round);
        rig_move(&moved);
        CHECK_EQUAL(mesh_engine_poll(moved.engine, 100 * (uint64_t)round),
                    mesh_engine_poll(still.engine, 100 * (uint64_t)round));
        CHECK_WORDS(rig_words(&moved), rig_words(&still));
        CHECK_EQUAL(rig_counter(&moved, "memory.bytes"), rig_counter(&still, "memory.bytes"));
        CHECK_EQUAL(rig_counter(&moved, "ingress.bytes"), rig_counter(&still, "ingress.bytes"));
    }
    CHECK_EQUAL(rig_counter(&moved, "incarnation"), 201);
    CHECK_EQUAL(rig_counter(&moved, "wire.received"), 40);
    CHECK_EQUAL(rig_counter(&moved, "metric.m"), 20);
    CHECK_EQUAL(rig_counter(&moved, "failures") + rig_counter(&moved, "executions.live"), 0);
    rig_close(&still);
    rig_close(&moved);
}

TEST(after_a_restore_new_ids_do_not_collide_with_those_in_flight)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out y; a = probe::Ask x; y = Add a x");
    rig_feed(&rig, 1);
    rig_run(&rig, 0);
    uint64_t first = rig.command;
    rig_feed(&rig, 2); /* it has its id, and is still in the ingress */
    rig_move(&rig);
    rig_feed(&rig, 3);
    rig_run(&rig, 0);
    CHECK_EQUAL(rig.command, first + 2);
    for (uint64_t i = 0; i < 3; i++) {
        rig_complete(&rig, first + i, 100);
        CHECK_WORDS(rig_run(&rig, 0), ((const char *[]){"y=101", "y=102", "y=103"})[i]);
        CHECK_EQUAL(rig.last_execution, i + 1);
    }
    rig_close(&rig);
}

static struct buffer busy_snapshot(void)
{
    struct buffer saved = {0};
    struct rig rig;

    open_busy(&rig);
    for (int round = 0; round < 22; round++) {
        mesh_engine_poll(rig.engine, 100 * (uint64_t)round);
        play(&rig, round);
    }
    CHECK_EQUAL(mesh_engine_snapshot(rig.engine, (void **)&saved.data, &saved.length), 0);
    rig_close(&rig);
    return saved;
}

static const char *refusal_of(const char *model, bool used, const void *data, size_t length)
{
    struct rig rig = {0};

    rig_open(&rig, model);
    if (used)
        rig_run(&rig, 0);
    CHECK(mesh_engine_restore(rig.engine, data, length) < 0);
    rig_close(&rig);
    return mesh_engine_error();
}

TEST(a_snapshot_that_does_not_belong_is_refused)
{
    struct buffer saved = busy_snapshot();

    CHECK_CONTAINS(refusal_of("in x", false, saved.data, saved.length),
                   "of other models or targets");
    CHECK_CONTAINS(refusal_of(BUSY, true, saved.data, saved.length), "has not been used");
    CHECK_CONTAINS(refusal_of(BUSY, false, saved.data, saved.length - 1), "damaged or cut short");
    CHECK_CONTAINS(refusal_of(BUSY, false, saved.data, 0), "cut short");
    saved.data[8] = 2;
    CHECK_CONTAINS(refusal_of(BUSY, false, saved.data, saved.length), "has version 2");
    buffer_free(&saved);
}

TEST(a_newer_component_restores_the_same_constant_or_is_refused)
{
    struct buffer saved = {0};
    struct rig rig = {0};

    rig_open(&rig, "in x; out y; v = probe::Vary k=1; c = Constant value_int=7; g = Gate c x;"
                   "y = Sleep g delay_ns=5");
    rig_feed(&rig, 1);
    rig_run(&rig, 0);
    CHECK_EQUAL(mesh_engine_snapshot(rig.engine, (void **)&saved.data, &saved.length), 0);
    probe_vary.extra_reads = 1;
    rig_move(&rig);
    CHECK_WORDS(rig_run(&rig, 5), "y=7");
    probe_vary.gives_nothing = true;
    CHECK_CONTAINS(refusal_of(rig.model, false, saved.data, saved.length), "their constants");
    probe_vary = (struct probe_vary){0};
    buffer_free(&saved);
    rig_close(&rig);
}

TEST(no_damage_that_passes_the_checksum_does_harm)
{
    struct buffer saved = busy_snapshot();
    size_t end = saved.length - sizeof(uint64_t);
    unsigned outcomes[2] = {0};
    struct rig rig;

    for (size_t at = 0; at < end; at++) {
        uint8_t change = (uint8_t)(1U << (at % 3 ? at % 3 - 1 : 7));
        saved.data[at] ^= change;
        uint64_t checksum = XXH3_64bits(saved.data, end);
        memcpy(saved.data + end, &checksum, sizeof(checksum));
        open_busy(&rig);
        bool restored = mesh_engine_restore(rig.engine, saved.data, saved.length) == 0;
        for (uint64_t round = 0; restored && round < 20; round++)
            mesh_engine_poll(rig.engine, 2200 + 200 * round);
        outcomes[restored]++;
        rig_close(&rig);
        saved.data[at] ^= change;
    }
    CHECK(outcomes[0] > 100 && outcomes[1] > 100);
    buffer_free(&saved);
}
