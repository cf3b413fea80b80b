/* Runs each target's seeds, and the inputs that once crashed it, without libFuzzer. */
#include <stdio.h>

#include "tests/fuzz/target.h"
#include "tests/unit/unit.h"

static const struct target *target;
static unsigned seeds;
static unsigned senseless; /* the number of the first such seed */

static void run_seed(const struct buffer *seed)
{
    seeds++;
    if (!target_run(target, seed->data, seed->length) && !senseless)
        senseless = seeds;
}

/* Its fault was to end the process. */
static void run_regression(const struct buffer *input)
{
    target_run(target, input->data, input->length);
}

/* A seed that is refused would leave the fuzzer outside the parser, and nothing else would tell. */
static void replay(const struct target *chosen)
{
    char pattern[64];

    target = chosen;
    seeds = senseless = 0;
    target->sow(run_seed);
    CHECK(seeds > 0);
    CHECK_EQUAL(senseless, 0);
    snprintf(pattern, sizeof(pattern), "tests/fuzz/regressions/%s/*", target->name);
    seeds_from_files(pattern, run_regression);
}

/* libsodium takes a generator only before it starts, which main() has it do. */
__attribute__((constructor)) static void set_up(void)
{
    targets_setup();
}

#define X(name)                                           \
    TEST(name##_takes_its_seeds_and_survives_old_crashes) \
    {                                                     \
        replay(&name##_target);                           \
    }
FUZZ_TARGETS(X)
#undef X
