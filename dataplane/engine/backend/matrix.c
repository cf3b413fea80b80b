/* MatMul and Gemm. */
#include "dataplane/engine/backend/blas.h"
#include "dataplane/engine/backend/kernels.h"

/* Up to here a plain loop beats OpenBLAS, which first takes a lock and packs its operands. */
#define LOOP_WORK_MAX 512

#define MULTIPLY(suffix, type, wide, name)                                                        \
    static void name##_##suffix(const struct product *p)                                          \
    {                                                                                             \
        for (int64_t i = 0; i < p->rows; i++) {                                                   \
            type *restrict out = (type *)p->out + i * p->columns;                                 \
            memset(out, 0, (size_t)p->columns * sizeof(type));                                    \
            for (int64_t k = 0; k < p->depth; k++) {                                              \
                wide a = (wide)((const type *)                                                    \
                                    p->a)[p->transposes[0] ? k * p->rows + i : i * p->depth + k]; \
                const type *b = (const type *)p->b + (p->transposes[1] ? k : k * p->columns);     \
                int64_t step = p->transposes[1] ? p->depth : 1;                                   \
                for (int64_t j = 0; j < p->columns; j++)                                          \
                    out[j] = (type)((wide)out[j] + a * (wide)b[j * step]);                        \
            }                                                                                     \
        }                                                                                         \
    }

/* NOLINTNEXTLINE(bugprone-signed-char-misuse, cert-str34-c): an int8_t is a number here. */
NUMBER_TYPES(MULTIPLY, multiply)

static void multiply(const struct product *product)
{
    static void (*const loops[TYPE_COUNT])(const struct product *) = {
        NUMBER_TYPES(BY_TYPE, multiply)};

    if (type_is_real(product->type) &&
        product->rows * product->columns * product->depth > LOOP_WORK_MAX)
        blas_multiply(product);
    else
        loops[product->type](product);
}

static int mismatch(struct mesh_call *call)
{
    return REFUSE(call, "the shapes %s and %s cannot be multiplied",
                  tensor_describe(call->inputs[0]).text, tensor_describe(call->inputs[1]).text);
}

/* Leaves `*out` NULL if there is nothing to write. */
static int begin(struct mesh_call *call, const struct mesh_tensor *shape, int64_t depth,
                 struct mesh_tensor **out)
{
    int64_t work = MAX(depth, 1);

    *out = NULL;
    for (uint32_t i = 0; i < shape->rank; i++)
        if (__builtin_mul_overflow(work, MAX(shape->shape[i], 1), &work) || work > PRODUCT_WORK_MAX)
            return REFUSE(call, "%s times %s is over the limit of %" PRId64 " multiplications",
                          tensor_describe(call->inputs[0]).text,
                          tensor_describe(call->inputs[1]).text, PRODUCT_WORK_MAX);
    struct mesh_tensor *made = output_like(call, call->inputs[0]->type, shape);
    *out = made && made->count ? made : NULL;
    return 0;
}

static void multiply_batches(struct product product, const struct mesh_tensor *shape,
                             const struct mesh_tensor *a, const struct mesh_tensor *b)
{
    int64_t width = (int64_t)type_width(product.type);
    struct walk walk;

    walk_broadcast(&walk, shape, (const struct mesh_tensor *[]){a, b}, 2);
    do {
        for (int64_t i = 0; i < walk.length; i++) {
            product.a = (const uint8_t *)a->data +
                        (walk.at[0] + i * walk.step[0]) * product.rows * product.depth * width;
            product.b = (const uint8_t *)b->data +
                        (walk.at[1] + i * walk.step[1]) * product.depth * product.columns * width;
            multiply(&product);
            product.out = (uint8_t *)product.out + product.rows * product.columns * width;
        }
    } while (walk_next(&walk));
}

/* A vector on the left is a row, and one on the right a column. The result lacks that axis. */
int run_matmul(struct mesh_call *call, void *state)
{
    struct mesh_tensor a = *call->inputs[0];
    struct mesh_tensor b = *call->inputs[1];
    bool has_rows = a.rank > 1;
    bool has_columns = b.rank > 1;
    struct mesh_tensor *out;

    if (check_types(call, 0, 2, TYPES_NUMBER) < 0)
        return -EINVAL;
    if (!a.rank || !b.rank)
        return mismatch(call);
    struct product product = {a.type, .depth = a.shape[--a.rank]};
    product.rows = has_rows ? a.shape[--a.rank] : 1;
    product.columns = has_columns ? b.shape[--b.rank] : 1;
    struct mesh_tensor batches = a;
    if (dimensions_differ(product.depth, b.shape[--b.rank]) || !broadcast(&batches, &b))
        return mismatch(call);
    struct mesh_tensor shape = batches;
    if (has_rows)
        shape.shape[shape.rank++] = product.rows;
    if (has_columns)
        shape.shape[shape.rank++] = product.columns;
    if (begin(call, &shape, product.depth, &out) < 0)
        return -EINVAL;
    product.out = out ? out->data : NULL;
    if (out)
        multiply_batches(product, &batches, &a, &b);
    return 0;
}

/* out = alpha × out + beta × bias. Whole factors keep integers exact. */
static void finish_gemm(const struct settings *settings, const struct mesh_tensor *bias,
                        struct mesh_tensor *out)
{
    bool is_plain = settings->alpha == 1 && settings->beta == 1;
    int64_t strides[2] = {0};

    if (bias)
        strides_of(bias, 2, strides);
    for (int64_t row = 0, at = 0; row < out->shape[0]; row++) {
        for (int64_t column = 0; column < out->shape[1]; column++, at++) {
            int64_t from = row * strides[0] + column * strides[1];
            if (bias && is_plain && out->type == MESH_FLOAT)
                ((float *)out->data)[at] += ((const float *)bias->data)[from];
            else if (bias && is_plain && !type_is_real(out->type))
                tensor_set_integer(out, at,
                                   (int64_t)((uint64_t)tensor_integer(out, at) +
                                             (uint64_t)tensor_integer(bias, from)));
            else
                tensor_set_real(out, at,
                                settings->alpha * tensor_real(out, at) +
                                    (bias ? settings->beta * tensor_real(bias, from) : 0));
        }
    }
}

static bool fits_as_bias(const struct mesh_tensor *bias, const struct mesh_tensor *shape)
{
    for (uint32_t i = 0; bias->rank <= 2 && i < bias->rank; i++)
        if (bias->shape[i] != 1 &&
            dimensions_differ(bias->shape[i], shape->shape[2 - bias->rank + i]))
            return false;
    return bias->rank <= 2;
}

int run_gemm(struct mesh_call *call, void *state)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *a = call->inputs[0];
    const struct mesh_tensor *b = call->inputs[1];
    const struct mesh_tensor *bias = input_or_null(call, 2);
    bool turns_a = settings->transposes[0];
    bool turns_b = settings->transposes[1];
    struct mesh_tensor *out;

    if (check_types(call, 0, 3, TYPES_NUMBER) < 0)
        return -EINVAL;
    if (a->rank != 2 || b->rank != 2 || dimensions_differ(a->shape[!turns_a], b->shape[turns_b]))
        return mismatch(call);
    struct mesh_tensor shape = {
        .type = a->type, .rank = 2, .shape = {a->shape[turns_a], b->shape[!turns_b]}};
    if (bias && !fits_as_bias(bias, &shape))
        return REFUSE(call, "the shape %s does not broadcast to %s", tensor_describe(bias).text,
                      tensor_describe(&shape).text);
    if (begin(call, &shape, a->shape[!turns_a], &out) < 0)
        return -EINVAL;
    if (!out)
        return 0;
    multiply(&(struct product){a->type,
                               shape.shape[0],
                               a->shape[!turns_a],
                               shape.shape[1],
                               {turns_a, turns_b},
                               a->data,
                               b->data,
                               out->data});
    if (bias || settings->alpha != 1)
        finish_gemm(settings, settings->beta == 0 ? NULL : bias, out);
    return 0;
}
