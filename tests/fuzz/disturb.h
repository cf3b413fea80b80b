/* One small wrong thing in a JSON value or a binary message. The same dice give the same result. */
#pragma once

#include <jansson.h>

#include "common/buffer.h"

/* Gives a number below `limit`, and moves the dice on. */
uint64_t roll(uint64_t *dice, uint64_t limit);

/* It stays JSON, and so does a string that holds JSON. False if `text` was not an object or array.
 */
bool disturb_json(struct buffer *text, uint64_t dice);
/* Changes one field of 1, 4 or 8 bytes, or the length. */
void disturb_bytes(struct buffer *bytes, uint64_t dice);
