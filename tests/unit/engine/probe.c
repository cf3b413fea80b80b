#include "tests/unit/engine/probe.h"

#include "common/heap.h"
#include "dataplane/engine/tensor.h"

static int create(struct mesh_call *call, void **state)
{
    *state = NEW(int64_t);
    return 0;
}

static int give(struct mesh_call *call, int64_t number)
{
    struct mesh_tensor *out = mesh_call_output(call, 0, MESH_INT64, 0, NULL);

    if (out)
        *(int64_t *)out->data = number;
    return 0;
}

static int64_t take(struct mesh_call *call, void *state)
{
    uint64_t *total = state;

    if (call->inputs[0]->type == MESH_INT64 && call->inputs[0]->count)
        *total += (uint64_t)tensor_integer(call->inputs[0], 0);
    return (int64_t)*total;
}

static int add(struct mesh_call *call, void *state)
{
    return give(call, take(call, state));
}

static int fail(struct mesh_call *call, void *state)
{
    give(call, 0);
    return mesh_call_fail(call, -EDOM, "it was told to fail");
}

static int ask(struct mesh_call *call, void *state)
{
    uint64_t command;

    take(call, state);
    return mesh_call_suspend(call, &command);
}

static int slow(struct mesh_call *call, void *state)
{
    uint64_t command;
    int64_t number = 0;

    take(call, &number);
    return mesh_call_suspend(call, &command)
               ?: mesh_call_timer(call, 10, command << 32 | (uint32_t)number);
}

static int on_timer(struct mesh_call *call, void *state, uint64_t tag)
{
    int64_t number = (uint32_t)tag;
    struct mesh_tensor result = tensor_of_integer(&number);

    return mesh_call_complete(call, tag >> 32, (const struct mesh_tensor *[]){&result}, 1);
}

static int pick(struct mesh_call *call, void *state)
{
    int64_t count = 0;

    for (size_t i = 0; i < call->input_count; i++)
        count += call->inputs[i] != NULL;
    return give(call, count);
}

struct probe_vary probe_vary;

static int prepare_vary(struct mesh_call *call)
{
    for (unsigned i = 0; i <= probe_vary.extra_reads; i++)
        mesh_call_attribute(call, "k");
    return 0;
}

static int vary(struct mesh_call *call, void *state)
{
    return probe_vary.gives_nothing ? 0 : give(call, 0);
}

static int receive(struct mesh_call *call, void *state, const char *name)
{
    int64_t total = take(call, state);
    struct mesh_tensor value = tensor_of_integer(&total);

    return mesh_call_publish(call, name, &value);
}

static int bootstrap(struct mesh_call *call, void *state)
{
    uint64_t command;

    *(uint64_t *)state += 1000;
    return mesh_call_suspend(call, &command);
}

static int snapshot(struct mesh_call *call, const void *state)
{
    return mesh_call_save(call, state, sizeof(int64_t));
}

static int restore(struct mesh_call *call, void *state, const void *data, size_t length)
{
    if (length != sizeof(int64_t))
        return -EBADMSG;
    memcpy(state, data, length);
    return 0;
}

static const struct mesh_op ops[] = {
    {"Add", add, 1, 1, .outputs_max = 1},
    {"Fail", fail, 1, 1, .outputs_max = 1},
    {"Ask", ask, 1, 1, 1, .flags = MESH_OP_ASYNC},
    {"Slow", slow, 1, 1, 1, .flags = MESH_OP_ASYNC},
    {"Pick", pick, 5, 5, 1, .waits = "aabb."},
    {"Vary", vary, 0, 0, 1, MESH_OP_PURE, .prepare = prepare_vary},
};

#define FUNCTIONS                                                                \
    .create = create, .destroy = free, .on_timer = on_timer, .receive = receive, \
    .snapshot = snapshot, .restore = restore

const struct mesh_component probe_component = {MESH_COMPONENT_OPS(ops), "probe", FUNCTIONS};
const struct mesh_component gated_component = {MESH_COMPONENT_OPS(ops), "gated", FUNCTIONS,
                                               .bootstrap = bootstrap};
