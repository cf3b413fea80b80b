/*
 * What the back end's ops share. Each works out its output's shape, asks for the output, and stops
 * if there is none. So one function both checks a node at install and runs it. Any engine's thread.
 */
#pragma once

#include "dataplane/engine/bounds.h"
#include "dataplane/engine/tensor.h"

/* The attributes of every op. Each has those that its prepare() reads. */
struct settings {
    int64_t axis;
    const struct mesh_tensor *list; /* axes, a permutation or sizes, when an attribute has them */
    int64_t keeps_dimensions;
    int64_t option; /* the op's one other integer */
    int64_t end;
    int64_t transposes[2];
    float alpha;
    float beta;
};

typedef int kernel(struct mesh_call *call, void *state);

/* elementwise.c */
kernel run_add, run_sub, run_mul, run_div, run_pow, run_equal, run_greater, run_less, run_where;
/* unary.c */
kernel run_neg, run_abs, run_relu, run_sqrt, run_exp, run_log, run_sigmoid, run_tanh,
    run_leaky_relu, run_clip, run_cast;
/* matrix.c */
kernel run_matmul, run_gemm;
/* reduce.c */
kernel run_reduce_sum, run_reduce_mean, run_reduce_max, run_reduce_min, run_argmax, run_softmax;
/* reshape.c */
kernel run_identity, run_reshape, run_flatten, run_shape, run_squeeze, run_unsqueeze;
/* rearrange.c */
kernel run_transpose, run_concat, run_slice, run_split, run_gather;

/* kernels.c */
PRINTF_LIKE(2, 3) void refuse(struct mesh_call *call, const char *format, ...);
#define REFUSE(call, ...) (refuse(call, __VA_ARGS__), -EINVAL)

static inline const struct mesh_tensor *input_or_null(const struct mesh_call *call, size_t index)
{
    return index < call->input_count ? call->inputs[index] : NULL;
}

static inline struct mesh_tensor *output_like(struct mesh_call *call, uint32_t type,
                                              const struct mesh_tensor *form)
{
    return mesh_call_output(call, 0, type, form->rank, form->shape);
}

#define TYPES_REAL (1U << MESH_FLOAT | 1U << MESH_DOUBLE)
#define TYPES_INDEX (1U << MESH_INT32 | 1U << MESH_INT64)
#define TYPES_NUMBER (TYPES_REAL | TYPES_INDEX | 1U << MESH_INT8 | 1U << MESH_UINT8)
#define TYPES_ALL (TYPES_NUMBER | 1U << MESH_BOOL)

/* The inputs from `first` up to `end` that are there must have one type, among these. */
int check_types(struct mesh_call *call, size_t first, size_t end, unsigned types);
/* Counts a negative axis from the end. */
int check_axis(struct mesh_call *call, int64_t axis, uint32_t rank, uint32_t *place);
/* True only in a check. */
bool has_free_dimension(const struct mesh_tensor *tensor);

/* Whether two dimensions are known to differ. */
static inline bool dimensions_differ(int64_t a, int64_t b)
{
    return a != b && a != DIMENSION_FREE && b != DIMENSION_FREE;
}

/* The product of the dimensions from `first` up to `end`, which is free if one of them is. */
int64_t span_of(const struct mesh_tensor *tensor, uint32_t first, uint32_t end);

struct integers {
    bool given;
    uint32_t count;
    int64_t items[MESH_RANK_MAX];
};

/* A short list, which may be NULL. -EAGAIN in a check, if it is not a constant. */
int read_integers(struct mesh_call *call, const struct mesh_tensor *list,
                  struct integers *integers);
/* The axes in the second input, or else in the attribute, as a bit each. */
int read_axes(struct mesh_call *call, uint32_t rank, unsigned *axes);

/* Widens `shape` by numpy's rules, so that `other` broadcasts to it too. False if they clash. */
bool broadcast(struct mesh_tensor *shape, const struct mesh_tensor *other);

#define WALK_OPERANDS 3

/*
 * Steps through a shape a row at a time, in row-major order, and keeps the place of that row in
 * each operand. An operand's strides may be 0, to repeat it, or negative. All are in elements.
 */
struct walk {
    uint32_t rank;
    int64_t shape[MESH_RANK_MAX];
    int64_t strides[WALK_OPERANDS][MESH_RANK_MAX];
    int64_t index[MESH_RANK_MAX];
    int64_t at[WALK_OPERANDS];
    int64_t length; /* of a row */
    int64_t step[WALK_OPERANDS];
};

/* A tensor's own strides, with 0 for a dimension of 1, in the last of `rank` places. */
void strides_of(const struct mesh_tensor *tensor, uint32_t rank, int64_t *strides);
/* For one whose rank, shape and strides are set, and that is not empty. Rows are made long. */
void walk_start(struct walk *walk);
/* Starts one over a shape that the operands broadcast to. */
void walk_broadcast(struct walk *walk, const struct mesh_tensor *shape,
                    const struct mesh_tensor *const *operands, size_t count);

/* False after the last row, when it is back at the first. */
static inline bool walk_next(struct walk *walk)
{
    for (uint32_t axis = walk->rank; axis-- > 0;) {
        bool wraps = ++walk->index[axis] == walk->shape[axis];
        for (unsigned i = 0; i < WALK_OPERANDS; i++)
            walk->at[i] += walk->strides[i][axis] * (wraps ? 1 - walk->shape[axis] : 1);
        if (!wraps)
            return true;
        walk->index[axis] = 0;
    }
    return false;
}

/* With a size that the compiler knows, each of these is one move. */
static inline void element_copy(void *to, const void *from, int64_t width)
{
    if (width == 4)
        memcpy(to, from, 4);
    else if (width == 8)
        memcpy(to, from, 8);
    else
        memcpy(to, from, 1);
}

/* The numeric types: a suffix, the C type, and the one whose arithmetic wraps or rounds like it. */
#define REAL_TYPES(X, ...)              \
    X(FLOAT, float, float, __VA_ARGS__) \
    X(DOUBLE, double, double, __VA_ARGS__)
#define INTEGER_TYPES(X, ...)                \
    X(UINT8, uint8_t, uint32_t, __VA_ARGS__) \
    X(INT8, int8_t, uint32_t, __VA_ARGS__)   \
    X(INT32, int32_t, uint32_t, __VA_ARGS__) \
    X(INT64, int64_t, uint64_t, __VA_ARGS__)
#define NUMBER_TYPES(X, ...) REAL_TYPES(X, __VA_ARGS__) INTEGER_TYPES(X, __VA_ARGS__)

#define TYPE_COUNT (MESH_DOUBLE + 1)
/* An entry of a table of functions by type. */
#define BY_TYPE(suffix, type, wide, name) [MESH_##suffix] = name##_##suffix,
