/* When a daemon that has crashed may start again. Any thread. */
#pragma once

#include "common/options.h"

/* All zeros is a daemon that has never crashed. */
struct backoff {
    uint64_t until;
    uint64_t window;
    bool is_looping;
    unsigned recent_count;
    uint64_t recent[CRASH_LOOP_CRASHES_MAX]; /* the times of its crashes, oldest first */
};

void backoff_note_crash(struct backoff *backoff, const struct meshos_options *options,
                        uint64_t now);
/* "idle", "backing_off" or "crash_looping". */
const char *backoff_state(const struct backoff *backoff, uint64_t now);
