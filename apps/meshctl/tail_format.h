/* The forms in which `meshctl tail` prints. Each function appends one line. */
#pragma once

#include <meshplane/client.h>

#include "common/buffer.h"

typedef void tail_format(struct buffer *to, const struct mesh_output *output);

/* For standard output as it is: JSON, escaped for a terminal, or else the exact bytes. */
tail_format *tail_format_choose(bool json);
void tail_format_gap(struct buffer *to, uint64_t first, uint64_t last);
void tail_format_discontinuity(struct buffer *to, const char *message);
