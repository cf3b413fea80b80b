/* The ops that change each element by itself. */
#include <tgmath.h>

#include "dataplane/engine/backend/kernels.h"

typedef void map_kernel(void *out, const void *in, size_t count, float alpha);

#define MAP(suffix, type, wide, name, formula)                                                 \
    static void name##_##suffix(void *restrict out, const void *in, size_t count, float alpha) \
    {                                                                                          \
        typedef wide wrapping __attribute__((unused));                                         \
        for (size_t i = 0; i < count; i++) {                                                   \
            type x = ((const type *)in)[i];                                                    \
            ((type *)out)[i] = (type)(formula);                                                \
        }                                                                                      \
    }

/* NOLINTBEGIN(bugprone-signed-char-misuse, cert-str34-c): an int8_t is a number here. */
NUMBER_TYPES(MAP, negate, -(wrapping)x)
REAL_TYPES(MAP, magnitude, fabs(x))
INTEGER_TYPES(MAP, magnitude, x > 0 ? (wrapping)x : -(wrapping)x)
NUMBER_TYPES(MAP, rectify, x <= 0 ? 0 : x)
/* NOLINTEND(bugprone-signed-char-misuse, cert-str34-c) */
REAL_TYPES(MAP, root, sqrt(x))
REAL_TYPES(MAP, exponential, exp(x))
REAL_TYPES(MAP, logarithm, log(x))
REAL_TYPES(MAP, logistic, 1 / (1 + exp(-x)))
REAL_TYPES(MAP, hyperbolic, tanh(x))
REAL_TYPES(MAP, leak, x < 0 ? x * alpha : x)

static int map(struct mesh_call *call, map_kernel *const *kernels)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *in = call->inputs[0];

    if (check_types(call, 0, 1, kernels[MESH_INT64] ? TYPES_NUMBER : TYPES_REAL) < 0)
        return -EINVAL;
    struct mesh_tensor *out = output_like(call, in->type, in);
    if (out)
        kernels[in->type](out->data, in->data, in->count, settings->alpha);
    return 0;
}

#define UNARY_OP(op, types, name)                                              \
    int run_##op(struct mesh_call *call, void *state)                          \
    {                                                                          \
        static map_kernel *const kernels[TYPE_COUNT] = {types(BY_TYPE, name)}; \
        return map(call, kernels);                                             \
    }

UNARY_OP(neg, NUMBER_TYPES, negate)
UNARY_OP(abs, NUMBER_TYPES, magnitude)
UNARY_OP(relu, NUMBER_TYPES, rectify)
UNARY_OP(sqrt, REAL_TYPES, root)
UNARY_OP(exp, REAL_TYPES, exponential)
UNARY_OP(log, REAL_TYPES, logarithm)
UNARY_OP(sigmoid, REAL_TYPES, logistic)
UNARY_OP(tanh, REAL_TYPES, hyperbolic)
UNARY_OP(leaky_relu, REAL_TYPES, leak)

typedef void clip_kernel(void *out, const void *in, size_t count, const void *low,
                         const void *high);

/* If the bounds cross, the upper one wins. NaN stays. */
#define CLIP(suffix, type, wide, name)                                                             \
    static void name##_##suffix(void *restrict out, const void *in, size_t count, const void *low, \
                                const void *high)                                                  \
    {                                                                                              \
        for (size_t i = 0; i < count; i++) {                                                       \
            type x = ((const type *)in)[i];                                                        \
            if (low && x < *(const type *)low)                                                     \
                x = *(const type *)low;                                                            \
            if (high && x > *(const type *)high)                                                   \
                x = *(const type *)high;                                                           \
            ((type *)out)[i] = x;                                                                  \
        }                                                                                          \
    }

NUMBER_TYPES(CLIP, clip)

int run_clip(struct mesh_call *call, void *state)
{
    static clip_kernel *const kernels[TYPE_COUNT] = {NUMBER_TYPES(BY_TYPE, clip)};
    const struct mesh_tensor *in = call->inputs[0];
    const struct mesh_tensor *low = input_or_null(call, 1);
    const struct mesh_tensor *high = input_or_null(call, 2);

    if (check_types(call, 0, 3, TYPES_NUMBER) < 0)
        return -EINVAL;
    if ((low && low->count != 1) || (high && high->count != 1))
        return REFUSE(call, "each of its bounds must be one number");
    struct mesh_tensor *out = output_like(call, in->type, in);
    if (out)
        kernels[in->type](out->data, in->data, in->count, low ? low->data : NULL,
                          high ? high->data : NULL);
    return 0;
}

int run_cast(struct mesh_call *call, void *state)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *in = call->inputs[0];

    if (check_types(call, 0, 1, TYPES_ALL) < 0)
        return -EINVAL;
    if (in->type == settings->option)
        return mesh_call_forward(call, 0, 0);
    struct mesh_tensor *out = output_like(call, (uint32_t)settings->option, in);
    for (int64_t i = 0; out && i < (int64_t)in->count; i++) {
        if (type_is_real(in->type))
            tensor_set_real(out, i, tensor_real(in, i));
        else
            tensor_set_integer(out, i, tensor_integer(in, i));
    }
    return 0;
}
