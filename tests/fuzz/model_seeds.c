/* Sketches of the engine's own ops, and those of ONNX's conformance models that it can run. */
#include "tests/fuzz/model_seeds.h"

#include <glob.h>

#include "common/file.h"
#include "dataplane/engine/envelope.h"
#include "tests/unit/engine/sketch.h"

#define ONNX_TESTS "/usr/share/libonnx-testdata/data/node/*/model.onnx"
#define ONNX_TEST_SIZE_MAX KIB

static const char *const sketches[] = {
    "in x; out y tick; a = Limit.Acquire x name=:l n=1; s = probe::Slow a; c = l::nap s n=300;"
    "y = Limit.Release c name=:l; tick = Interval period_ns=1000;"
    "fn l::nap; in a; out b; b = Sleep a delay_ns=@n",

    "in x; out y old; t = Threshold x n=2; = AppEmit t name=:e; y = EventSource kind=:e;"
    "d = After x delay_ns=700; r = RngU64 d; = Serialize.Enqueue r name=:q capacity=2;"
    "p = Pulse; old = Serialize.Dequeue p name=:q; g = CorrelateTag x; = IncrMetric g name=:m",

    "in x; out y z; a,b = Tee x; c = Any a b; k = Constant value_int=1; y,n = Gate c k;"
    "s = Hold.Stash x name=:h; z,e = Hold.Flush s name=:h keep=1; t = Clock; = Record t name=:t;"
    "f = LifecyclePhase phase=:start; = AppNotify f name=:n; u,v = DeadlineMatch x s;"
    "w = OnTrigger u; = PassThrough w",

    "in x; out y who; y = Request x peer=:self port=:p timeout_ns=5000;"
    "v,q,who = Recv port=:p; n = Neg v; = Respond q n; = Send x peer=:far port=:p;"
    "z = Request x peer=:far port=:p",

    "in x; out y z; a = probe::Ask x; y = probe::Add a; z = gated::Add x; = probe::Fail y",
};

static void add_envelope(struct buffer *seed, enum envelope_role role)
{
    struct mesh_tensor value = tensor_of_integer(&(int64_t){5});
    struct envelope envelope = {role,  {1, 0},         {1, {"here"}},
                                "far", {1, {"there"}}, .fill_count = 2};

    step_begin(seed, 'e');
    envelope_write(seed, &envelope);
    fill_write(seed, PORT_PREFIX "p", &value);
    fill_write(seed, COMPONENT_PREFIX "probe" OP_INFIX "Add", &value);
}

static void sow_sketch(const char *text, seed_sink *sink)
{
    struct mesh_tensor value = tensor_of_integer(&(int64_t){3});
    struct buffer model = sketch(text);
    struct buffer seed = {0};

    step_add(&seed, 'M', model.data, model.length);
    STEP_ADD_BYTES(&seed, 'a', 1);
    step_begin(&seed, 'v');
    buffer_append_tensor(&seed, &value);
    step_begin(&seed, 's');
    step_begin(&seed, 'c');
    buffer_append_tensor(&seed, &value);
    add_envelope(&seed, ENVELOPE_REQUEST);
    add_envelope(&seed, ENVELOPE_RESPONSE);
    step_add_text(&seed, 'f', "start");
    step_begin(&seed, 's');
    STEP_ADD_BYTES(&seed, 'w', 10);
    STEP_ADD_BYTES(&seed, 'w', 13);
    sink(&seed);
    step_add_text(&seed, 'd', "input=text\noutput=values\npeers=far:b\npending=4\npreset=edge");
    seed_finish(&seed, sink);
    buffer_free(&model);
}

/* ONNX's tests are nearly all of floats, and too small for OpenBLAS. This one declares no type. */
static void sow_types(seed_sink *sink)
{
    static const uint32_t types[] = {MESH_FLOAT, MESH_DOUBLE, MESH_INT64, MESH_INT32,
                                     MESH_INT8,  MESH_UINT8,  MESH_BOOL};
    static uint64_t zeros[9 * 9];
    struct buffer model = sketch(
        "in x y; out a; a = Identity x; b = Add x y; c = Sub x y; d = Mul x y; e = Div x y; f = "
        "Equal x y;"
        "g = Less x y; h = Neg x; i = Abs x; j = Relu x; k = Sqrt x; l = Exp x; m = MatMul x y; n "
        "= Gemm x y transB=1;"
        "o = ReduceMax x; p = ReduceMean x; q = ArgMax x; r = Cast x to=6; s = Concat x y axis=1");
    struct buffer seed = {0};

    for (size_t i = 0; i < 2 * ARRAY_LENGTH(types); i++) {
        int64_t side = i % 2 ? 9 : 2;
        struct mesh_tensor value = {sizeof(value), types[i / 2], 2,
                                    {side, side},  side * side,  zeros};
        step_add(&seed, 'M', model.data, model.length);
        step_begin(&seed, 'v');
        buffer_append_tensor(&seed, &value);
        buffer_append_tensor(&seed, &value);
        seed_finish(&seed, sink);
    }
    buffer_free(&model);
}

static void sow_onnx_test(const char *path, seed_sink *sink)
{
    struct buffer model = {0};
    struct buffer seed = {0};
    struct error error;

    INVARIANT(file_read_part(path, 0, ONNX_TEST_SIZE_MAX, &model, &error) == 0);
    step_add(&seed, 'M', model.data, model.length);
    STEP_ADD_BYTES(&seed, 'a', 1, 2, 1, 0, 1, 2, 3, 0xff);
    if (model.length < ONNX_TEST_SIZE_MAX && target_run(&models_target, seed.data, seed.length)) {
        step_add_text(&seed, 'x', "x=1.5,-2,3e1 y=1");
        STEP_ADD_BYTES(&seed, 'r', 0, 0, 0x80, 0x3f);
        sink(&seed);
    }
    buffer_free(&seed);
    buffer_free(&model);
}

void sow_models(seed_sink *sink)
{
    glob_t found;

    for (size_t i = 0; i < ARRAY_LENGTH(sketches); i++)
        sow_sketch(sketches[i], sink);
    sow_types(sink);
    INVARIANT(glob(ONNX_TESTS, 0, NULL, &found) == 0);
    for (size_t i = 0; i < found.gl_pathc; i++)
        sow_onnx_test(found.gl_pathv[i], sink);
    globfree(&found);
}
