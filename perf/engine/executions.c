/*
 * executions MODEL COUNT OPS: runs a model COUNT times, one at a time, on a row of four floats. It
 * checks that each execution ran OPS ops and gave one output, and prints what that took. With
 * "floor" for MODEL it does the least that a chain of OPS could: a queue, a call and a slot for
 * each.
 */
#include <meshplane/graph.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/file.h"
#include "common/heap.h"
#include "common/text.h"

#define WARMUP 10000 /* more than one lap of the ingress, whose cells each allocate once */

static uint64_t allocations;
static uint64_t outputs;

/* The linker sends the allocations of the engine, and of all that it is linked with, here. */
#define COUNTED(name, parameters, arguments) \
    void *__real_##name parameters;          \
    void *__wrap_##name parameters;          \
    void *__wrap_##name parameters           \
    {                                        \
        allocations++;                       \
        return __real_##name arguments;      \
    }

COUNTED(malloc, (size_t size), (size))
COUNTED(calloc, (size_t count, size_t size), (count, size))
COUNTED(realloc, (void *memory, size_t size), (memory, size))

static uint64_t resident_bytes(void)
{
    struct buffer text = {0};
    struct error error;

    INVARIANT(file_read("/proc/self/statm", KIB, &text, &error) == 0);
    const char *second = strchr((const char *)text.data, ' ');
    uint64_t pages = second ? strtoull(second, NULL, 10) : 0;
    buffer_free(&text);
    return pages * (uint64_t)sysconf(_SC_PAGESIZE);
}

static void on_step(void *argument, const struct mesh_step *step)
{
    outputs += step->type == MESH_STEP_OUTPUT;
}

static uint64_t count_ops(const struct mesh_engine *engine)
{
    const char *name;
    uint64_t value;

    for (size_t i = 0; (name = mesh_engine_counter(engine, i, &value)); i++)
        if (strcmp(name, "ops") == 0)
            break;
    return value;
}

static void execute(struct mesh_engine *engine, uint64_t count)
{
    float flow[] = {12, 5000, 3, 1};
    struct mesh_tensor value = {sizeof(value), MESH_FLOAT, 2, {1, 4}, .data = flow};

    for (uint64_t i = 0; i < count; i++) {
        flow[3] = (float)(i % 64);
        INVARIANT(mesh_engine_event(engine, NULL, NULL, &value) == 0);
        INVARIANT(mesh_engine_poll(engine, i) == 0);
    }
}

static int measure(const char *path, uint64_t count, uint64_t ops)
{
    struct buffer model = {0};
    struct mesh_engine *engine;
    struct error error;

    INVARIANT(file_read(path, MIB, &model, &error) == 0);
    struct mesh_engine_options options = {
        sizeof(options), &(struct mesh_bytes){model.data, model.length}, 1, .on_step = on_step};
    INVARIANT(mesh_engine_create(&options, &engine) == 0 && allocations > 0);
    execute(engine, WARMUP);
    clock_now();
    resident_bytes(); /* these two fault in their own code */
    uint64_t memory = resident_bytes();
    uint64_t before = allocations;
    uint64_t start = clock_now();
    execute(engine, count);
    uint64_t time = clock_now() - start;
    uint64_t allocated = allocations - before;
    int64_t growth = (int64_t)(resident_bytes() - memory);
    INVARIANT(outputs == WARMUP + count && count_ops(engine) == outputs * ops);
    printf("{\"ns\": %" PRIu64 ", \"allocations\": %" PRIu64 ", \"growth_bytes\": %" PRId64 "}\n",
           time, allocated, growth);
    mesh_engine_destroy(engine);
    buffer_free(&model);
    return 0;
}

struct chain {
    uint64_t length;
    uint64_t head;
    uint64_t tail;
    uint64_t queue[16];
    const void **slots;
};

static void pass(struct chain *chain, uint64_t op)
{
    chain->slots[op + 1] = chain->slots[op];
    if (op + 1 < chain->length)
        chain->queue[chain->tail++ % ARRAY_LENGTH(chain->queue)] = op + 1;
}

static int measure_floor(uint64_t count, uint64_t ops)
{
    void (*volatile fire)(struct chain *, uint64_t) = pass;
    struct chain chain = {ops, .slots = heap_zeroed((ops + 1) * sizeof(void *))};
    uint64_t start = clock_now();

    for (uint64_t i = 0; i < count; i++) {
        chain.slots[0] = &chain;
        chain.queue[chain.tail++ % ARRAY_LENGTH(chain.queue)] = 0;
        while (chain.head != chain.tail)
            fire(&chain, chain.queue[chain.head++ % ARRAY_LENGTH(chain.queue)]);
    }
    INVARIANT(chain.head == count * ops);
    printf("{\"ns\": %" PRIu64 "}\n", clock_now() - start);
    free(chain.slots);
    return 0;
}

int main(int argc, char **argv)
{
    uint64_t count;
    uint64_t ops;

    if (argc != 4 || !text_to_u64(argv[2], &count) || !text_to_u64(argv[3], &ops)) {
        fputs("usage: executions MODEL|floor COUNT OPS\n", stderr);
        return 2;
    }
    return strcmp(argv[1], "floor") == 0 ? measure_floor(count, ops) : measure(argv[1], count, ops);
}
