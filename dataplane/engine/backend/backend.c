/* The table of the back end's ops, and the reading of their attributes. */
#include "dataplane/engine/backend/backend.h"

#include "dataplane/engine/backend/blas.h"
#include "dataplane/engine/backend/kernels.h"

/* Copies an attribute that is one number, if the node has it. Says whether all is well. */
static bool read_number(struct mesh_call *call, const char *name, uint32_t type, void *number)
{
    const struct mesh_tensor *given = mesh_call_attribute(call, name);

    if (given && (given->type != type || given->rank != 0)) {
        refuse(call, "its attribute '%s' must be one %s", name,
               type == MESH_FLOAT ? "float" : "integer");
        return false;
    }
    if (given)
        memcpy(number, given->data, type_width(type));
    return true;
}

static bool read_integer(struct mesh_call *call, const char *name, int64_t *number, int64_t usual)
{
    *number = usual;
    return read_number(call, name, MESH_INT64, number);
}

static bool read_real(struct mesh_call *call, const char *name, float *number, float usual)
{
    *number = usual;
    return read_number(call, name, MESH_FLOAT, number);
}

static bool read_list(struct mesh_call *call, const char *name)
{
    ((struct settings *)call->config)->list = mesh_call_attribute(call, name);
    return true;
}

static bool has(struct mesh_call *call, const char *name)
{
    if (mesh_call_attribute(call, name))
        return true;
    refuse(call, "it needs the attribute '%s'", name);
    return false;
}

static bool load_blas(struct mesh_call *call)
{
    struct error error;

    if (blas_load(&error) == 0)
        return true;
    refuse(call, "%s", error.text);
    return false;
}

static bool is_cast_target(struct mesh_call *call, int64_t type)
{
    /* These concern only the 8-bit floats. */
    mesh_call_attribute(call, "saturate");
    mesh_call_attribute(call, "round_mode");
    if (type >= 0 && type < TYPE_COUNT && TYPES_ALL >> type & 1)
        return true;
    refuse(call, "the type %s (%" PRId64 ") is not supported", type_name((uint32_t)type), type);
    return false;
}

/* Defines prepare_NAME(), which succeeds if the condition holds. */
#define PREPARE(name, condition)                                   \
    static int prepare_##name(struct mesh_call *call)              \
    {                                                              \
        struct settings *s __attribute__((unused)) = call->config; \
        return (condition) ? 0 : -EINVAL;                          \
    }

PREPARE(matmul, load_blas(call))
PREPARE(gemm, read_real(call, "alpha", &s->alpha, 1) && read_real(call, "beta", &s->beta, 1) &&
                  read_integer(call, "transA", &s->transposes[0], 0) &&
                  read_integer(call, "transB", &s->transposes[1], 0) && load_blas(call))
PREPARE(reduce, read_list(call, "axes") &&
                    read_integer(call, "keepdims", &s->keeps_dimensions, 1) &&
                    read_integer(call, "noop_with_empty_axes", &s->option, 0))
PREPARE(argmax, read_integer(call, "axis", &s->axis, 0) &&
                    read_integer(call, "keepdims", &s->keeps_dimensions, 1) &&
                    read_integer(call, "select_last_index", &s->option, 0))
PREPARE(reshape, read_integer(call, "allowzero", &s->option, 0))
PREPARE(flatten, read_integer(call, "axis", &s->axis, 1))
PREPARE(shape, read_integer(call, "start", &s->axis, 0) &&
                   read_integer(call, "end", &s->end, MESH_RANK_MAX))
PREPARE(transpose, read_list(call, "perm"))
PREPARE(concat, has(call, "axis") && read_integer(call, "axis", &s->axis, 0))
PREPARE(split, read_integer(call, "axis", &s->axis, 0) && read_list(call, "split") &&
                   read_integer(call, "num_outputs", &s->option, 0))
PREPARE(axes, read_list(call, "axes"))
PREPARE(gather, read_integer(call, "axis", &s->axis, 0))
PREPARE(cast, has(call, "to") && read_integer(call, "to", &s->option, 0) &&
                  is_cast_target(call, s->option))
PREPARE(leaky_relu, read_real(call, "alpha", &s->alpha, 0.01F))
PREPARE(softmax, read_integer(call, "axis", &s->axis, call->opset < 13 ? 1 : -1))

#define OP_WITH(outputs, name, least, most, kernel, prepare)                                      \
    {                                                                                             \
        name, kernel, least, most, outputs, MESH_OP_PURE, NULL, sizeof(struct settings), prepare, \
            kernel                                                                                \
    }
#define OP(...) OP_WITH(1, __VA_ARGS__)

static const struct mesh_op ops[] = {
    OP("Add", 2, 2, run_add, NULL),
    OP("Sub", 2, 2, run_sub, NULL),
    OP("Mul", 2, 2, run_mul, NULL),
    OP("Div", 2, 2, run_div, NULL),
    OP("Pow", 2, 2, run_pow, NULL),
    OP("Equal", 2, 2, run_equal, NULL),
    OP("Greater", 2, 2, run_greater, NULL),
    OP("Less", 2, 2, run_less, NULL),
    OP("Where", 3, 3, run_where, NULL),
    OP("Neg", 1, 1, run_neg, NULL),
    OP("Abs", 1, 1, run_abs, NULL),
    OP("Sqrt", 1, 1, run_sqrt, NULL),
    OP("Exp", 1, 1, run_exp, NULL),
    OP("Log", 1, 1, run_log, NULL),
    OP("Relu", 1, 1, run_relu, NULL),
    OP("LeakyRelu", 1, 1, run_leaky_relu, prepare_leaky_relu),
    OP("Sigmoid", 1, 1, run_sigmoid, NULL),
    OP("Tanh", 1, 1, run_tanh, NULL),
    OP("Clip", 1, 3, run_clip, NULL),
    OP("Cast", 1, 1, run_cast, prepare_cast),
    OP("MatMul", 2, 2, run_matmul, prepare_matmul),
    OP("Gemm", 2, 3, run_gemm, prepare_gemm),
    OP("ReduceSum", 1, 2, run_reduce_sum, prepare_reduce),
    OP("ReduceMean", 1, 2, run_reduce_mean, prepare_reduce),
    OP("ReduceMax", 1, 2, run_reduce_max, prepare_reduce),
    OP("ReduceMin", 1, 2, run_reduce_min, prepare_reduce),
    OP("ArgMax", 1, 1, run_argmax, prepare_argmax),
    OP("Softmax", 1, 1, run_softmax, prepare_softmax),
    OP("Identity", 1, 1, run_identity, NULL),
    OP("Reshape", 2, 2, run_reshape, prepare_reshape),
    OP("Flatten", 1, 1, run_flatten, prepare_flatten),
    OP("Shape", 1, 1, run_shape, prepare_shape),
    OP("Squeeze", 1, 2, run_squeeze, prepare_axes),
    OP("Unsqueeze", 1, 2, run_unsqueeze, prepare_axes),
    OP("Transpose", 1, 1, run_transpose, prepare_transpose),
    OP("Concat", 1, MESH_ARITY_MAX, run_concat, prepare_concat),
    OP("Slice", 3, 5, run_slice, NULL),
    OP("Gather", 2, 2, run_gather, prepare_gather),
    OP_WITH(MESH_ARITY_MAX, "Split", 1, 2, run_split, prepare_split),
};

const struct mesh_component backend_component = {MESH_COMPONENT_OPS(ops), .domain = BACKEND_DOMAIN};
