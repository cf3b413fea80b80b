/* Mutations that know the form of an input, and of the JSON and protobuf inside it. */
#pragma once

#include "tests/fuzz/target.h"

/* libFuzzer's own, for plain bytes. */
size_t LLVMFuzzerMutate(uint8_t *data, size_t length, size_t most);

/* Each fills an empty buffer. */
void mutate(const struct target *target, struct reader input, uint64_t dice, struct buffer *result);
/* Puts a run of the second's steps among the first's. */
void splice_steps(struct reader first, struct reader second, uint64_t dice, struct buffer *result);
