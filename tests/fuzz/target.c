/* The list of targets, and how an input is taken apart and put together. */
#include "tests/fuzz/target.h"

#include <glob.h>
#include <jansson.h>

#include "common/file.h"
#include "common/heap.h"
#include "tests/sim/sim.h"

#define X(name) &name##_target,
const struct target *const targets[] = {FUZZ_TARGETS(X) NULL};
#undef X

void targets_setup(void)
{
    /* An input must do the same each time, so nothing may be random. */
    json_object_seed(1);
    world_setup();
}

size_t steps_split(const uint8_t *data, size_t length, struct step steps[STEPS_MAX])
{
    struct reader rest = reader_of(data, length);
    size_t count = 0;

    while (rest.left && count < STEPS_MAX) {
        steps[count].letter = (char)read_u8(&rest);
        const uint8_t *end = memmem(rest.at, rest.left, STEP_SEPARATOR, strlen(STEP_SEPARATOR));
        size_t size = end ? (size_t)(end - rest.at) : rest.left;
        steps[count++].body = reader_of(read_span(&rest, size), size);
        read_span(&rest, strlen(STEP_SEPARATOR));
    }
    return count;
}

bool target_run(const struct target *target, const uint8_t *data, size_t length)
{
    struct step steps[STEPS_MAX];
    size_t count = steps_split(data, length, steps);

    target->begin();
    for (size_t i = 0; i < count; i++) {
        uint8_t *body = heap_copy(steps[i].body.at, steps[i].body.left);
        target->step(steps[i].letter, reader_of(body, steps[i].body.left));
        free(body);
    }
    return target->end();
}

void step_begin(struct buffer *input, char letter)
{
    if (input->length)
        buffer_append(input, STEP_SEPARATOR, strlen(STEP_SEPARATOR));
    buffer_append(input, &letter, 1);
}

void step_add(struct buffer *input, char letter, const void *body, size_t length)
{
    step_begin(input, letter);
    buffer_append(input, body, length);
}

void step_add_text(struct buffer *input, char letter, const char *body)
{
    step_add(input, letter, body, strlen(body));
}

void seed_finish(struct buffer *seed, seed_sink *sink)
{
    sink(seed);
    buffer_free(seed);
}

void seeds_from_files(const char *pattern, seed_sink *sink)
{
    char path[PATH_MAX];
    struct error error;
    glob_t found;

    INVARIANT(file_path(path, &error, "%s/%s", SOURCE_ROOT, pattern) == 0);
    glob(path, 0, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        struct buffer seed = {0};
        INVARIANT(file_read_part(found.gl_pathv[i], 0, 64 * KIB, &seed, &error) == 0);
        seed_finish(&seed, sink);
    }
    globfree(&found);
}

char *body_text(struct reader body)
{
    char *text = heap_zeroed(body.left + 1);

    read_bytes(&body, text, body.left);
    return text;
}

void touch(const void *data, size_t length)
{
    free(heap_copy(data, length));
}
