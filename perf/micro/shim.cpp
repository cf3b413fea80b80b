#include "perf/micro/shim.h"

#include <benchmark/benchmark.h>

extern "C" void identity_setup(void);

struct bench {
    benchmark::State &state;
};

void bench_register(const char *name, void (*body)(struct bench *, size_t), const size_t *arguments,
                    size_t count)
{
    // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDeleteLeaks): the library owns what it registers
    auto *entry = benchmark::RegisterBenchmark(name, [body](benchmark::State &state) {
        struct bench bench = {state};
        body(&bench, static_cast<size_t>(state.range(0)));
    });

    for (size_t i = 0; i < count; i++)
        entry->Arg(static_cast<int64_t>(arguments[i]));
}

bool bench_next(struct bench *bench, size_t iterations)
{
    return bench->state.KeepRunningBatch(static_cast<benchmark::IterationCount>(iterations));
}

int main(int argc, char **argv)
{
    identity_setup();
    benchmark::Initialize(&argc, argv);
    if (benchmark::ReportUnrecognizedArguments(argc, argv))
        return 2;
    benchmark::RunSpecifiedBenchmarks();
    benchmark::Shutdown();
    return 0;
}
