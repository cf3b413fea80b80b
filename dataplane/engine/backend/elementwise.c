/* The ops that combine tensors element by element, with broadcasting. */
#include <math.h>

#include "dataplane/engine/backend/kernels.h"

typedef void row_kernel(void *out, const void *left, int64_t left_step, const void *right,
                        int64_t right_step, int64_t length);

/* The two usual cases have loops of their own, which the compiler can vectorize. */
#define ROW(suffix, type, wide, name, result, formula)                                   \
    static inline result name##_one_##suffix(type a, type b)                             \
    {                                                                                    \
        typedef wide wrapping __attribute__((unused));                                   \
        return (result)(formula);                                                        \
    }                                                                                    \
    static void name##_##suffix(void *restrict out, const void *left, int64_t left_step, \
                                const void *right, int64_t right_step, int64_t length)   \
    {                                                                                    \
        const type *a = left;                                                            \
        const type *b = right;                                                           \
        result *to = out;                                                                \
        if (left_step == 1 && right_step == 1)                                           \
            for (int64_t i = 0; i < length; i++)                                         \
                to[i] = name##_one_##suffix(a[i], b[i]);                                 \
        else if (left_step == 1 && right_step == 0)                                      \
            for (int64_t i = 0; i < length; i++)                                         \
                to[i] = name##_one_##suffix(a[i], *b);                                   \
        else                                                                             \
            for (int64_t i = 0; i < length; i++)                                         \
                to[i] = name##_one_##suffix(a[i * left_step], b[i * right_step]);        \
    }
#define ARITHMETIC(suffix, type, wide, name, formula) ROW(suffix, type, wide, name, type, formula)
#define COMPARISON(suffix, type, wide, name, formula) \
    ROW(suffix, type, wide, name, uint8_t, formula)

/* NOLINTBEGIN(bugprone-signed-char-misuse, cert-str34-c): an int8_t is a number here. */
NUMBER_TYPES(ARITHMETIC, add, (wrapping)a + (wrapping)b)
NUMBER_TYPES(ARITHMETIC, sub, (wrapping)a - (wrapping)b)
NUMBER_TYPES(ARITHMETIC, mul, ((wrapping)a) * ((wrapping)b))
REAL_TYPES(ARITHMETIC, div, a / b)
/* The least integer over -1 would trap. */
INTEGER_TYPES(ARITHMETIC, div, (wrapping)b + 1 == 0 ? -(wrapping)a : (wrapping)(a / b))
NUMBER_TYPES(COMPARISON, equal, a == b)
NUMBER_TYPES(COMPARISON, greater, a > b)
NUMBER_TYPES(COMPARISON, less, a < b)
/* NOLINTEND(bugprone-signed-char-misuse, cert-str34-c) */

/* Leaves `*out` NULL if there is nothing to write. */
static int begin(struct mesh_call *call, uint32_t type, struct walk *walk, struct mesh_tensor **out)
{
    struct mesh_tensor shape = *call->inputs[0];

    *out = NULL;
    for (size_t i = 1; i < call->input_count; i++)
        if (!broadcast(&shape, call->inputs[i]))
            return REFUSE(call, "the shapes %s and %s do not broadcast",
                          tensor_describe(call->inputs[i - 1]).text,
                          tensor_describe(call->inputs[i]).text);
    struct mesh_tensor *made = output_like(call, type, &shape);
    if (made && made->count) {
        walk_broadcast(walk, made, call->inputs, call->input_count);
        *out = made;
    }
    return 0;
}

static int combine(struct mesh_call *call, row_kernel *const *rows, bool compares)
{
    const struct mesh_tensor *a = call->inputs[0];
    const struct mesh_tensor *b = call->inputs[1];
    int64_t width = (int64_t)type_width(a->type);
    struct mesh_tensor *out;
    struct walk walk;

    if (check_types(call, 0, 2, rows[MESH_BOOL] ? TYPES_ALL : TYPES_NUMBER) < 0 ||
        begin(call, compares ? MESH_BOOL : a->type, &walk, &out) < 0)
        return -EINVAL;
    for (uint8_t *to = out ? out->data : NULL; to;
         to = walk_next(&walk) ? to + walk.length * (compares ? 1 : width) : NULL)
        rows[a->type](to, (const uint8_t *)a->data + walk.at[0] * width, walk.step[0],
                      (const uint8_t *)b->data + walk.at[1] * width, walk.step[1], walk.length);
    return 0;
}

#define BINARY_OP(name, compares, ...)                                                         \
    int run_##name(struct mesh_call *call, void *state)                                        \
    {                                                                                          \
        static row_kernel *const rows[TYPE_COUNT] = {NUMBER_TYPES(BY_TYPE, name) __VA_ARGS__}; \
        return combine(call, rows, compares);                                                  \
    }

BINARY_OP(add, false)
BINARY_OP(sub, false)
BINARY_OP(mul, false)
BINARY_OP(equal, true, [MESH_BOOL] = equal_UINT8)
BINARY_OP(greater, true)
BINARY_OP(less, true)

int run_div(struct mesh_call *call, void *state)
{
    static row_kernel *const rows[TYPE_COUNT] = {NUMBER_TYPES(BY_TYPE, div)};
    const struct mesh_tensor *divisor = call->inputs[1];

    if (check_types(call, 0, 2, TYPES_NUMBER) < 0)
        return -EINVAL;
    /* A check has no data for the dividend, and should not read a large constant for each node. */
    for (size_t i = 0; call->inputs[0]->data && divisor->data && !type_is_real(divisor->type) &&
                       i < divisor->count;
         i++)
        if (tensor_integer(divisor, (int64_t)i) == 0)
            return REFUSE(call, "it divides an integer by zero");
    return combine(call, rows, false);
}

/* Exact, where pow() would round. It wraps like a product does. */
static int64_t integer_power(int64_t base, int64_t exponent)
{
    uint64_t power = 1;

    if (exponent < 0)
        return base == -1 ? 1 - 2 * (exponent & 1) : base == 1;
    for (uint64_t square = (uint64_t)base; exponent; exponent >>= 1, square *= square)
        power *= exponent & 1 ? square : 1;
    return (int64_t)power;
}

int run_pow(struct mesh_call *call, void *state)
{
    const struct mesh_tensor *base = call->inputs[0];
    const struct mesh_tensor *exponent = call->inputs[1];
    bool is_exact = !type_is_real(base->type) && !type_is_real(exponent->type);
    struct mesh_tensor *out;
    struct walk walk;
    int64_t to = 0;

    if (check_types(call, 0, 1, TYPES_NUMBER) < 0 || check_types(call, 1, 2, TYPES_NUMBER) < 0 ||
        begin(call, base->type, &walk, &out) < 0)
        return -EINVAL;
    for (bool more = out; more; more = walk_next(&walk)) {
        for (int64_t i = 0; i < walk.length; i++, to++) {
            int64_t a = walk.at[0] + i * walk.step[0];
            int64_t b = walk.at[1] + i * walk.step[1];
            if (is_exact)
                tensor_set_integer(
                    out, to, integer_power(tensor_integer(base, a), tensor_integer(exponent, b)));
            else
                tensor_set_real(out, to, pow(tensor_real(base, a), tensor_real(exponent, b)));
        }
    }
    return 0;
}

int run_where(struct mesh_call *call, void *state)
{
    int64_t width = (int64_t)type_width(call->inputs[1]->type);
    const uint8_t *conditions = call->inputs[0]->data;
    struct mesh_tensor *out;
    struct walk walk;
    int64_t to = 0;

    if (check_types(call, 0, 1, 1U << MESH_BOOL) < 0 || check_types(call, 1, 3, TYPES_ALL) < 0 ||
        begin(call, call->inputs[1]->type, &walk, &out) < 0)
        return -EINVAL;
    for (bool more = out; more; more = walk_next(&walk)) {
        for (int64_t i = 0; i < walk.length; i++, to += width) {
            unsigned chosen = conditions[walk.at[0] + i * walk.step[0]] ? 1 : 2;
            const uint8_t *from = call->inputs[chosen]->data;
            element_copy((uint8_t *)out->data + to,
                         from + (walk.at[chosen] + i * walk.step[chosen]) * width, width);
        }
    }
    return 0;
}
