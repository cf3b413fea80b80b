/* Threads that use every entry of an engine's ingress at once, while its own thread polls. */
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>

#include "dataplane/engine/envelope.h"
#include "tests/unit/engine/sketch.h"
#include "tests/unit/unit.h"

#include <meshplane/graph.h>

#define EACH 2000
#define CELLS 8 /* so that each is used again and again, and the queue is often full */

enum entry {
    BY_EVENT,
    BY_INVOCATION,
    BY_ENVELOPE,
    BY_PHASE,
    BY_COMPLETION, /* of a command that nobody awaits */
    ENTRIES,
};

static struct mesh_engine *engine;
static sem_t woken;
static int64_t outputs[ENTRIES];
static unsigned disorders;

static void wake(void *argument)
{
    sem_post(&woken);
}

/* The outputs are named a, b, c and d, after the entries. */
static void on_step(void *argument, const struct mesh_step *step)
{
    if (step->type != MESH_STEP_OUTPUT)
        return;
    int64_t count = ++outputs[step->name[0] - 'a'];
    disorders += step->value->count && tensor_integer(step->value, 0) != count;
}

static int deliver(const struct mesh_tensor *value)
{
    struct buffer bytes = {0};

    envelope_write(&bytes, &(struct envelope){.sender = "far", .fill_count = 1});
    fill_write(&bytes, PORT_PREFIX "p", value);
    int status = mesh_engine_deliver(engine, bytes.data, bytes.length, NULL);
    buffer_free(&bytes);
    return status;
}

static int enter(enum entry entry, int64_t number)
{
    struct mesh_tensor value = tensor_of_integer(&number);
    struct mesh_input input = {sizeof(input), "b", &value};
    uint64_t execution;

    switch (entry) {
    case BY_EVENT:
        return mesh_engine_event(engine, NULL, "a", &value);
    case BY_INVOCATION:
        return mesh_engine_invoke(engine, NULL, &input, 1, &execution);
    case BY_ENVELOPE:
        return deliver(&value);
    case BY_PHASE:
        return mesh_engine_fire(engine, "tick");
    default:
        return mesh_engine_complete(engine, UINT32_MAX, (const struct mesh_tensor *[]){&value}, 1);
    }
}

static void *write_all(void *argument)
{
    for (int64_t number = 1; number <= EACH;) {
        int status = enter(*(const enum entry *)argument, number);
        INVARIANT(status == 0 || status == -EAGAIN);
        if (status == 0)
            number++;
        else
            sched_yield();
    }
    return NULL;
}

static uint64_t count_taken(void)
{
    uint64_t taken = 0;
    const char *name;
    uint64_t value;

    for (size_t i = 0; (name = mesh_engine_counter(engine, i, &value)); i++)
        taken += strcmp(name, "completions.late") == 0 ? value : 0;
    for (size_t i = 0; i < ENTRIES; i++)
        taken += (uint64_t)outputs[i];
    return taken;
}

/* A lost wake-up would leave it asleep. */
TEST(every_entry_of_the_ingress_may_be_used_at_once)
{
    struct buffer model =
        sketch("in a b; out a b c d; c = Recv port=:p; d = LifecyclePhase phase=:tick");
    struct mesh_limits limits = {sizeof(limits), .ingress_events = CELLS};
    struct mesh_engine_options options = {sizeof(options),
                                          &(struct mesh_bytes){model.data, model.length},
                                          1,
                                          .limits = &limits,
                                          .on_step = on_step,
                                          .wake = wake};
    enum entry entries[ENTRIES];
    pthread_t writers[ENTRIES];

    sem_init(&woken, 0, 0);
    CHECK_EQUAL(mesh_engine_create(&options, &engine), 0);
    buffer_free(&model);
    for (unsigned i = 0; i < ENTRIES; i++) {
        entries[i] = (enum entry)i;
        CHECK_EQUAL(pthread_create(&writers[i], NULL, write_all, &entries[i]), 0);
    }
    do {
        while (mesh_engine_poll(engine, 0))
            continue;
    } while (count_taken() < ENTRIES * EACH && sem_wait(&woken) == 0);
    for (unsigned i = 0; i < ENTRIES; i++)
        pthread_join(writers[i], NULL);
    mesh_engine_destroy(engine);
    CHECK_EQUAL(disorders, 0);
    for (unsigned i = 0; i < BY_COMPLETION; i++)
        CHECK_EQUAL(outputs[i], EACH);
}
