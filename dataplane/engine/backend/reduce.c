/* The ops that work along axes: the reductions, ArgMax and Softmax. */
#include <math.h>

#include "dataplane/engine/backend/kernels.h"

enum reduction {
    REDUCE_SUM,
    REDUCE_MEAN,
    REDUCE_MAX,
    REDUCE_MIN,
};

/* NaN wins a maximum and a minimum, as in numpy. */
static double reduce_reals(enum reduction how, const struct mesh_tensor *in, int64_t first,
                           struct walk *walk)
{
    double total = how == REDUCE_MAX ? -INFINITY : how == REDUCE_MIN ? INFINITY : 0;

    do {
        for (int64_t i = 0; i < walk->length; i++) {
            double x = tensor_real(in, first + walk->at[0] + i * walk->step[0]);
            if (how <= REDUCE_MEAN)
                total += x;
            else if (isnan(x) || (how == REDUCE_MAX ? x > total : x < total))
                total = x;
        }
    } while (walk_next(walk));
    return total;
}

static int64_t reduce_integers(enum reduction how, const struct mesh_tensor *in, int64_t first,
                               struct walk *walk)
{
    int64_t total = how == REDUCE_MAX ? INT64_MIN : how == REDUCE_MIN ? INT64_MAX : 0;

    do {
        for (int64_t i = 0; i < walk->length; i++) {
            int64_t x = tensor_integer(in, first + walk->at[0] + i * walk->step[0]);
            if (how <= REDUCE_MEAN)
                total = (int64_t)((uint64_t)total + (uint64_t)x);
            else
                total = how == REDUCE_MAX ? MAX(total, x) : MIN(total, x);
        }
    } while (walk_next(walk));
    return total;
}

static void reduce_nothing(enum reduction how, struct mesh_tensor *out)
{
    const double results[] = {0, NAN, out->type == MESH_BOOL ? 0 : -INFINITY, INFINITY};

    for (int64_t i = 0; i < (int64_t)out->count; i++)
        tensor_set_real(out, i, results[how]);
}

static void reduce_axes(enum reduction how, const struct mesh_tensor *in, unsigned axes,
                        struct mesh_tensor *out)
{
    int64_t divisor = how == REDUCE_MEAN ? (int64_t)(in->count / out->count) : 1;
    int64_t strides[MESH_RANK_MAX];
    struct walk kept = {0};
    struct walk reduced = {0};
    int64_t to = 0;

    strides_of(in, in->rank, strides);
    for (uint32_t axis = 0; axis < in->rank; axis++) {
        struct walk *walk = axes >> axis & 1 ? &reduced : &kept;
        walk->shape[walk->rank] = in->shape[axis];
        walk->strides[0][walk->rank++] = strides[axis];
    }
    walk_start(&kept);
    walk_start(&reduced);
    do {
        for (int64_t i = 0; i < kept.length; i++, to++) {
            int64_t first = kept.at[0] + i * kept.step[0];
            if (type_is_real(in->type))
                tensor_set_real(out, to, reduce_reals(how, in, first, &reduced) / (double)divisor);
            else
                tensor_set_integer(out, to, reduce_integers(how, in, first, &reduced) / divisor);
        }
    } while (walk_next(&kept));
}

static struct mesh_tensor *output_without(struct mesh_call *call, uint32_t type, unsigned axes)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *in = call->inputs[0];
    struct mesh_tensor shape = {0};

    for (uint32_t axis = 0; axis < in->rank; axis++)
        if (!(axes >> axis & 1) || settings->keeps_dimensions)
            shape.shape[shape.rank++] = axes >> axis & 1 ? 1 : in->shape[axis];
    return output_like(call, type, &shape);
}

static int reduce(struct mesh_call *call, enum reduction how)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *in = call->inputs[0];
    unsigned axes;
    int status = check_types(call, 0, 1, how <= REDUCE_MEAN ? TYPES_NUMBER : TYPES_ALL);

    if (status < 0 || (status = read_axes(call, in->rank, &axes)) < 0)
        return status;
    if (!axes && settings->option)
        return mesh_call_forward(call, 0, 0);
    axes = axes ?: ~0U;
    struct mesh_tensor *out = output_without(call, in->type, axes);
    if (out && in->count)
        reduce_axes(how, in, axes, out);
    else if (out)
        reduce_nothing(how, out);
    return 0;
}

int run_reduce_sum(struct mesh_call *call, void *state)
{
    return reduce(call, REDUCE_SUM);
}

int run_reduce_mean(struct mesh_call *call, void *state)
{
    return reduce(call, REDUCE_MEAN);
}

int run_reduce_max(struct mesh_call *call, void *state)
{
    return reduce(call, REDUCE_MAX);
}

int run_reduce_min(struct mesh_call *call, void *state)
{
    return reduce(call, REDUCE_MIN);
}

/* Gives the sign of the difference of two elements. NaN is above every number. */
static int compare(const struct mesh_tensor *in, int64_t a, int64_t b)
{
    if (!type_is_real(in->type))
        return (tensor_integer(in, a) > tensor_integer(in, b)) -
               (tensor_integer(in, a) < tensor_integer(in, b));
    double x = tensor_real(in, a);
    double y = tensor_real(in, b);
    return isnan(x) || isnan(y) ? !isnan(y) - !isnan(x) : (x > y) - (x < y);
}

int run_argmax(struct mesh_call *call, void *state)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *in = call->inputs[0];
    uint32_t axis;

    if (check_types(call, 0, 1, TYPES_NUMBER) < 0 ||
        check_axis(call, settings->axis, in->rank, &axis) < 0)
        return -EINVAL;
    int64_t length = in->shape[axis];
    int64_t inner = span_of(in, axis + 1, in->rank);
    if (length == 0)
        return REFUSE(call, "the axis %u of %s is empty", axis, tensor_describe(in).text);
    struct mesh_tensor *out = output_without(call, MESH_INT64, 1U << axis);
    for (int64_t to = 0; out && to < (int64_t)out->count; to++) {
        int64_t first = to / inner * inner * length + to % inner;
        int64_t best = 0;
        for (int64_t i = 1; i < length; i++)
            if (compare(in, first + i * inner, first + best * inner) >= (settings->option ? 0 : 1))
                best = i;
        ((int64_t *)out->data)[to] = best;
    }
    return 0;
}

/* The largest is taken away first, so that no power overflows. */
#define SOFTMAX(suffix, type, wide, name)                                                     \
    static void name##_##suffix(type *out, const type *in, int64_t length, int64_t step)      \
    {                                                                                         \
        type largest = -INFINITY;                                                             \
        double total = 0;                                                                     \
        for (int64_t i = 0; i < length * step; i += step)                                     \
            largest = in[i] > largest ? in[i] : largest;                                      \
        for (int64_t i = 0; i < length * step; i += step)                                     \
            total += out[i] = _Generic(largest, float : expf, double : exp)(in[i] - largest); \
        for (int64_t i = 0; i < length * step; i += step)                                     \
            out[i] = (type)(out[i] / total);                                                  \
    }

REAL_TYPES(SOFTMAX, softmax)

int run_softmax(struct mesh_call *call, void *state)
{
    const struct settings *settings = call->config;
    const struct mesh_tensor *in = call->inputs[0];
    uint32_t axis;

    if (check_types(call, 0, 1, TYPES_REAL) < 0 ||
        check_axis(call, settings->axis, in->rank, &axis) < 0)
        return -EINVAL;
    /* Before opset 13 it works on all the axes from that one on. */
    uint32_t end = call->opset < 13 ? in->rank : axis + 1;
    int64_t length = span_of(in, axis, end);
    int64_t inner = span_of(in, end, in->rank);
    struct mesh_tensor *out = output_like(call, in->type, in);
    for (int64_t block = 0; out && block < (int64_t)in->count; block += length * inner) {
        for (int64_t at = block; at < block + inner; at++) {
            if (in->type == MESH_FLOAT)
                softmax_FLOAT((float *)out->data + at, (const float *)in->data + at, length, inner);
            else
                softmax_DOUBLE((double *)out->data + at, (const double *)in->data + at, length,
                               inner);
        }
    }
    return 0;
}
