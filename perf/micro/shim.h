/* Google Benchmark, for C. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct bench;

/* The body runs once for each argument: `BENCH(name, 64, 1400) { ... }` */
#define BENCH(name, ...)                                                            \
    static void name(struct bench *bench, size_t argument);                         \
    __attribute__((constructor)) static void register_##name(void)                  \
    {                                                                               \
        const size_t arguments[] = {__VA_ARGS__};                                   \
        bench_register(#name, name, arguments, sizeof(arguments) / sizeof(size_t)); \
    }                                                                               \
    static void name(struct bench *bench, size_t argument)

void bench_register(const char *name, void (*body)(struct bench *, size_t), const size_t *arguments,
                    size_t count);

/* Starts the clock on the first call. Each true stands for `iterations` runs of the work. */
bool bench_next(struct bench *bench, size_t iterations);

/* Keeps the compiler from dropping the work that made a value. */
#define BENCH_KEEP(value) __asm__ volatile("" : : "g"(value) : "memory")

#ifdef __cplusplus
}
#endif
