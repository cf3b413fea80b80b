#include "control/meshos/backoff.h"

void backoff_note_crash(struct backoff *backoff, const struct meshos_options *options, uint64_t now)
{
    unsigned kept = 0;

    if (now >= backoff->until + options->stable_run_ms * MILLISECOND)
        *backoff = (struct backoff){0};
    for (unsigned i = 0; i < backoff->recent_count; i++)
        if (now - backoff->recent[i] < options->crash_loop_window_ms * MILLISECOND)
            backoff->recent[kept++] = backoff->recent[i];
    backoff->recent[kept] = now;
    backoff->is_looping = kept + 1 >= options->crash_loop_crashes;
    backoff->recent_count = backoff->is_looping ? 0 : kept + 1;
    backoff->window = MIN(2 * backoff->window ?: options->backoff_ms * MILLISECOND,
                          options->backoff_max_ms * MILLISECOND);
    uint64_t wait = backoff->is_looping
                        ? MAX(options->crash_loop_gate_ms * MILLISECOND, backoff->window)
                        : backoff->window;
    backoff->until = MAX(backoff->until, now + wait);
}

const char *backoff_state(const struct backoff *backoff, uint64_t now)
{
    return now >= backoff->until ? "idle" : backoff->is_looping ? "crash_looping" : "backing_off";
}
