/* Lengths of time as people write them. Any thread. */
#pragma once

#include "common/util.h"

#define DURATION_FORM "whole numbers with the units ms, s, m, h or d, such as 30s or 1h30m"

/* Says whether the text has that form, and is from `least_ms` to `most_ms`. */
bool duration_parse(const char *text, uint64_t least_ms, uint64_t most_ms, uint64_t *ms);
