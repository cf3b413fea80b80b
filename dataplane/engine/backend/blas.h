/* OpenBLAS, which is loaded only when a graph first needs it. Any thread. */
#pragma once

#include "common/failure.h"

/* out[rows, columns] = a[rows, depth] × b[depth, columns]. Either may lie transposed. */
struct product {
    uint32_t type;
    int64_t rows;
    int64_t depth;
    int64_t columns;
    bool transposes[2];
    const void *a;
    const void *b;
    void *out;
};

/* Only the first call reads a disk. */
int blas_load(struct error *error);
/* Of floats or doubles, with no dimension of 0. */
void blas_multiply(const struct product *product);
