/*
 * A fuzz target, and the form of its input: steps with a separator between, each a letter and a
 * body. Unlike a length, a separator survives a mutation that makes a body longer or shorter.
 */
#pragma once

#include "common/buffer.h"

#define STEP_SEPARATOR "\n--\n"
#define STEPS_MAX 128

struct step {
    char letter;
    struct reader body;
};

/* Borrows the seed. */
typedef void seed_sink(const struct buffer *seed);

struct target {
    const char *name;
    void (*begin)(void);
    /* The body has an allocation of its own size, and a letter that it does not know does nothing.
     */
    void (*step)(char letter, struct reader body);
    /* Says whether the input made sense all the way through, as every seed must. */
    bool (*end)(void);
    /* Makes the seeds, with the production encoders. */
    void (*sow)(seed_sink *sink);
    /* For the mutator. Either may be NULL. */
    const char *protobuf_letters; /* of steps whose body is a protobuf message */
    const char *dice_letters;     /* of steps that make sense with any few bytes as their body */
};

/* clang-format off */
#define FUZZ_TARGETS(X) \
    X(control) X(models) X(packets) X(chunks) X(checkpoints) X(journal) X(predicates) X(handshake) \
    X(frames)
/* clang-format on */

#define X(name) extern const struct target name##_target;
FUZZ_TARGETS(X)
#undef X
/* Ended by NULL. */
extern const struct target *const targets[];

/* Once, before anything else. */
void targets_setup(void);
bool target_run(const struct target *target, const uint8_t *data, size_t length);

/* Gives how many there are. Those past STEPS_MAX are left out. */
size_t steps_split(const uint8_t *data, size_t length, struct step steps[STEPS_MAX]);
/* Starts a step, whose body is whatever is appended next. */
void step_begin(struct buffer *input, char letter);
void step_add(struct buffer *input, char letter, const void *body, size_t length);
void step_add_text(struct buffer *input, char letter, const char *body);
#define STEP_ADD_BYTES(input, letter, ...) \
    step_add(input, letter, (uint8_t[]){__VA_ARGS__}, sizeof((uint8_t[]){__VA_ARGS__}))

/* Gives the seed to the sink, and empties it. */
void seed_finish(struct buffer *seed, seed_sink *sink);
/* Gives the sink each file that matches a pattern, which starts at the root of the source. */
void seeds_from_files(const char *pattern, seed_sink *sink);

/* A terminated copy, which the caller frees. */
char *body_text(struct reader body);
/* Reads every byte, so that a sanitizer sees whether they are really there. */
void touch(const void *data, size_t length);
