/*
 * Linking OpenBLAS would make every process map it and start a thread for each CPU. Debian's serial
 * build has no threads, but it shares its buffers without a lock, so two workers would corrupt each
 * other's products. So the threaded build is loaded, and held to the calling thread.
 */
#include "dataplane/engine/backend/blas.h"

#include <cblas.h>
#include <dlfcn.h>
#include <meshplane/component.h>
#include <pthread.h>
#include <sched.h>

#define LIBRARY "libopenblas.so.0"

static struct {
    __typeof__(cblas_sgemm) *sgemm;
    __typeof__(cblas_dgemm) *dgemm;
    bool is_serial; /* then its callers take turns */
    pthread_mutex_t turn;
    struct error error;
} blas = {.turn = PTHREAD_MUTEX_INITIALIZER};

/* It sizes its pool of threads by the CPUs that the loading thread may use. */
static void *open_on_one_cpu(void)
{
    int cpu = sched_getcpu();
    cpu_set_t usual;
    cpu_set_t one;

    CPU_ZERO(&one);
    CPU_SET(MAX(cpu, 0), &one);
    bool is_pinned = sched_getaffinity(0, sizeof(usual), &usual) == 0 &&
                     sched_setaffinity(0, sizeof(one), &one) == 0;
    void *library = dlopen(LIBRARY, RTLD_NOW | RTLD_LOCAL);
    if (is_pinned)
        sched_setaffinity(0, sizeof(usual), &usual);
    return library;
}

#define FIND(library, name) ((__typeof__(name) *)dlsym(library, #name))

static void load(void)
{
    void *library = open_on_one_cpu();

    if (!library) {
        error_format(&blas.error, -ENOENT,
                     "cannot load OpenBLAS, so install libopenblas0-pthread: %s", dlerror());
        return;
    }
    __typeof__(openblas_set_num_threads) *set_threads = FIND(library, openblas_set_num_threads);
    __typeof__(openblas_get_parallel) *get_parallel = FIND(library, openblas_get_parallel);
    blas.sgemm = FIND(library, cblas_sgemm);
    blas.dgemm = FIND(library, cblas_dgemm);
    if (!set_threads || !get_parallel || !blas.sgemm || !blas.dgemm) {
        error_format(&blas.error, -ENOENT, LIBRARY " lacks the functions of CBLAS");
        return;
    }
    set_threads(1);
    blas.is_serial = get_parallel() == OPENBLAS_SEQUENTIAL;
}

int blas_load(struct error *error)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, load);
    if (blas.error.code)
        *error = blas.error;
    return blas.error.code;
}

void blas_multiply(const struct product *product)
{
    int m = (int)product->rows;
    int k = (int)product->depth;
    int n = (int)product->columns;
    enum CBLAS_TRANSPOSE a = product->transposes[0] ? CblasTrans : CblasNoTrans;
    enum CBLAS_TRANSPOSE b = product->transposes[1] ? CblasTrans : CblasNoTrans;
    int a_row = product->transposes[0] ? m : k;
    int b_row = product->transposes[1] ? k : n;

    if (blas.is_serial)
        pthread_mutex_lock(&blas.turn);
    if (product->type == MESH_FLOAT)
        blas.sgemm(CblasRowMajor, a, b, m, n, k, 1, product->a, a_row, product->b, b_row, 0,
                   product->out, n);
    else
        blas.dgemm(CblasRowMajor, a, b, m, n, k, 1, product->a, a_row, product->b, b_row, 0,
                   product->out, n);
    if (blas.is_serial)
        pthread_mutex_unlock(&blas.turn);
}
