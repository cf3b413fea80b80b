/*
 * What libFuzzer calls. It passes over flags with two hyphens, so those are ours:
 *
 *   fuzz --list
 *   fuzz --target=NAME --sow=FOLDER
 *   fuzz --target=NAME [--seconds=N] [LIBFUZZER'S ARGUMENTS]
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "common/file.h"
#include "common/text.h"
#include "tests/fuzz/mutate.h"

#define EXPORTED __attribute__((visibility("default")))

EXPORTED int LLVMFuzzerInitialize(const int *count, char ***arguments);
EXPORTED int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length);
EXPORTED size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t length, size_t most, unsigned dice);
EXPORTED size_t LLVMFuzzerCustomCrossOver(const uint8_t *first, size_t first_length,
                                          const uint8_t *second, size_t second_length, uint8_t *to,
                                          size_t most, unsigned dice);

static const struct target *target;
static const char *seed_folder;

static const char *flag(char **arguments, const char *prefix)
{
    for (; *arguments; arguments++)
        if (strncmp(*arguments, prefix, strlen(prefix)) == 0)
            return *arguments + strlen(prefix);
    return NULL;
}

static void save_seed(const struct buffer *seed)
{
    static unsigned count;
    char path[PATH_MAX];
    struct error error;

    INVARIANT(file_path(path, &error, "%s/seed-%u", seed_folder, ++count) == 0);
    FILE *file = fopen(path, "wbe");
    INVARIANT(file && fwrite(seed->data, 1, seed->length, file) == seed->length);
    INVARIANT(fclose(file) == 0);
}

/* libFuzzer's own limit is in wall time, which says little on a busy machine. */
static void stop_after_cpu_time(uint64_t seconds)
{
    struct sigevent graceful = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
    struct itimerspec limit = {.it_value.tv_sec = (time_t)seconds};
    static timer_t timer;

    INVARIANT(timer_create(CLOCK_PROCESS_CPUTIME_ID, &graceful, &timer) == 0 &&
              timer_settime(timer, 0, &limit, NULL) == 0);
}

int LLVMFuzzerInitialize(const int *count, char ***arguments)
{
    const char *name = flag(*arguments, "--target=") ?: "";
    bool lists = flag(*arguments, "--list");
    uint64_t seconds;

    for (const struct target *const *each = targets; *each; each++) {
        if (lists)
            puts((*each)->name);
        else if (strcmp((*each)->name, name) == 0)
            target = *each;
    }
    if (lists)
        exit(EXIT_SUCCESS);
    if (!target) {
        fprintf(stderr, "fuzz: give --target=NAME, with a name from --list\n");
        exit(2);
    }
    targets_setup();
    seed_folder = flag(*arguments, "--sow=");
    if (seed_folder) {
        target->sow(save_seed);
        exit(EXIT_SUCCESS);
    }
    if (text_to_u64(flag(*arguments, "--seconds=") ?: "", &seconds))
        stop_after_cpu_time(seconds);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length)
{
    target_run(target, data, length);
    return 0;
}

static size_t hand_over(struct buffer *result, uint8_t *to, size_t most)
{
    size_t length = MIN(result->length, most);

    copy_bytes(to, result->data, length);
    buffer_free(result);
    return length;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t length, size_t most, unsigned dice)
{
    struct buffer result = {0};

    mutate(target, reader_of(data, length), dice, &result);
    return hand_over(&result, data, most);
}

size_t LLVMFuzzerCustomCrossOver(const uint8_t *first, size_t first_length, const uint8_t *second,
                                 size_t second_length, uint8_t *to, size_t most, unsigned dice)
{
    struct buffer result = {0};

    splice_steps(reader_of(first, first_length), reader_of(second, second_length), dice, &result);
    return hand_over(&result, to, most);
}
