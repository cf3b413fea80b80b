#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>

#include "dataplane/engine/tensor.h"
#include "tests/unit/engine/rig.h"
#include "tests/unit/engine/sketch.h"

#define WRITERS 3
#define EVENTS_EACH 5000

static uint8_t zeros[2 * MIB];

static int send_bytes(struct rig *rig, size_t length)
{
    struct mesh_tensor value = tensor_of_bytes(zeros, length);

    return mesh_engine_event(rig->engine, NULL, NULL, &value);
}

static int invoke_bytes(struct rig *rig, size_t count, size_t length)
{
    struct mesh_tensor value = tensor_of_bytes(zeros, length);
    struct mesh_input inputs[101];

    for (size_t i = 0; i < count; i++)
        inputs[i] = (struct mesh_input){sizeof(*inputs), NULL, &value};
    return mesh_engine_invoke(rig->engine, NULL, inputs, count, NULL);
}

TEST(each_preset_has_its_caps)
{
    static const struct {
        uint32_t flags;
        size_t event, inputs, invoke, budget;
    } presets[] = {{0, MIB, 100, 10 * MIB, 0},
                   {MESH_ENGINE_EDGE, 64 * KIB, 16, 256 * KIB, 8 * MIB}};

    for (size_t i = 0; i < ARRAY_LENGTH(presets); i++) {
        struct rig rig = {.flags = presets[i].flags};
        rig_open(&rig, "in a b c d e f g h");
        CHECK_EQUAL(send_bytes(&rig, presets[i].event), 0);
        CHECK_EQUAL(send_bytes(&rig, presets[i].event + 1), -EMSGSIZE);
        CHECK_CONTAINS(mesh_engine_error(), "limit event_bytes");
        CHECK_EQUAL(invoke_bytes(&rig, presets[i].inputs + 1, 0), -EMSGSIZE);
        CHECK_CONTAINS(mesh_engine_error(), "limit invoke_inputs");
        CHECK_EQUAL(invoke_bytes(&rig, 8, presets[i].invoke / 8), 0);
        CHECK_EQUAL(invoke_bytes(&rig, 8, presets[i].invoke / 8 + 1), -EMSGSIZE);
        CHECK_CONTAINS(mesh_engine_error(), "limit invoke_bytes");
        while (presets[i].budget && send_bytes(&rig, presets[i].event) == 0)
            ;
        CHECK(!presets[i].budget || rig_counter(&rig, "ingress.bytes") == presets[i].budget);
        rig_run(&rig, 0);
        CHECK_EQUAL(rig_counter(&rig, "ingress.bytes"), 0);
        rig_close(&rig);
    }
}

TEST(what_the_ingress_refuses_is_counted_and_told_to_the_bus)
{
    struct mesh_tensor bad = {sizeof(bad), MESH_FLOAT, 2, {INT64_MAX, 4}, .data = zeros};
    struct rig rig = {.limits.ingress_events = 2};

    rig_open(&rig, "in x; out x refused; refused = EventSource kind=:ingress_error");
    rig_feed(&rig, 1);
    rig_feed(&rig, 2);
    CHECK_EQUAL(rig_event(&rig, NULL, NULL, 3), -EAGAIN);
    CHECK_EQUAL(rig_event(&rig, NULL, "y", 3), -ENOENT);
    CHECK_EQUAL(mesh_engine_event(rig.engine, NULL, NULL, &bad), -EMSGSIZE);
    CHECK_EQUAL(rig_counter(&rig, "ingress.dropped"), 1);
    CHECK_EQUAL(rig_counter(&rig, "ingress.refused"), 2);
    CHECK_EQUAL(rig_counter(&rig, "ingress.bytes"), 16);
    CHECK_WORDS(rig_run(&rig, 0), "x=1 x=2 refused=3");
    rig_close(&rig);
}

static sem_t woken;

static void post(void *rig)
{
    sem_post(&woken);
}

TEST(only_the_first_message_for_an_idle_engine_wakes_it)
{
    struct rig rig = {.wake = post};
    int wakes;

    sem_init(&woken, 0, 0);
    rig_open(&rig, "in x");
    for (int round = 1; round <= 2; round++) {
        rig_feed(&rig, 1);
        rig_feed(&rig, 2);
        sem_getvalue(&woken, &wakes);
        CHECK_EQUAL(wakes, round);
        rig_run(&rig, 0);
    }
    rig_close(&rig);
}

struct writer_thread {
    pthread_t thread;
    struct rig *rig;
    char input[2];
};

static void *write_events(void *argument)
{
    struct writer_thread *writer = argument;

    for (int64_t number = 1; number <= EVENTS_EACH;) {
        if (rig_event(writer->rig, NULL, writer->input, number) == 0)
            number++;
        else
            sched_yield();
    }
    return NULL;
}

/* A lost wake-up would leave this test asleep. */
TEST(threads_that_write_at_once_lose_nothing_and_keep_their_order)
{
    struct rig rig = {.limits.ingress_events = 500, .wake = post};
    struct writer_thread writers[WRITERS];
    long long last[WRITERS] = {0};
    bool in_order = true;

    sem_init(&woken, 0, 0);
    rig_open(&rig, "in a b c; out a b c");
    for (int i = 0; i < WRITERS; i++) {
        writers[i] = (struct writer_thread){.rig = &rig, .input = {(char)('a' + i)}};
        pthread_create(&writers[i].thread, NULL, write_events, &writers[i]);
    }
    while (rig.ended < WRITERS * EVENTS_EACH) {
        sem_wait(&woken);
        while (mesh_engine_poll(rig.engine, 0))
            ;
    }
    for (int i = 0; i < WRITERS; i++)
        pthread_join(writers[i].thread, NULL);
    for (char *at = (char *)rig_words(&rig); *at; at += *at == ' ') {
        long long *expected = &last[*at - 'a'];
        in_order &= strtoll(at + 2, &at, 10) == ++*expected;
    }
    CHECK(in_order && last[0] == EVENTS_EACH && last[1] == EVENTS_EACH && last[2] == EVENTS_EACH);
    CHECK_EQUAL(rig_counter(&rig, "ingress.bytes"), 0);
    rig_close(&rig);
}

TEST(inputs_are_stepped_through_by_their_size)
{
    struct mesh_tensor five = tensor_of_integer(&(int64_t){5});
    struct mesh_tensor two = tensor_of_integer(&(int64_t){2});
    struct {
        struct mesh_input known;
        uint64_t later;
    } inputs[] = {{{sizeof(*inputs), "b", &two}, 0}, {{sizeof(*inputs), "a", &five}, 0}};
    struct rig rig = {0};

    rig_open(&rig, "in a b; out y; y = Sub a b");
    CHECK_EQUAL(mesh_engine_invoke(rig.engine, NULL, &inputs->known, 2, NULL), 0);
    CHECK_WORDS(rig_run(&rig, 0), "y=3");
    inputs->known.size = 0;
    CHECK_EQUAL(mesh_engine_invoke(rig.engine, NULL, &inputs->known, 2, NULL), -EINVAL);
    rig_close(&rig);
}

TEST(limits_need_a_size_and_may_set_nothing_unknown)
{
    struct {
        struct mesh_limits known;
        uint64_t later;
    } limits = {.later = 1};
    struct buffer file = sketch("in x");
    struct mesh_bytes model = {file.data, file.length};
    struct mesh_engine_options options = {sizeof(options), &model, 1, .limits = &limits.known};
    struct mesh_engine *engine;

    CHECK_EQUAL(mesh_engine_create(&options, &engine), -EINVAL);
    limits.known.size = sizeof(limits);
    CHECK_EQUAL(mesh_engine_create(&options, &engine), -ENOSYS);
    limits.later = 0;
    CHECK_EQUAL(mesh_engine_create(&options, &engine), 0);
    mesh_engine_destroy(engine);
    buffer_free(&file);
}
