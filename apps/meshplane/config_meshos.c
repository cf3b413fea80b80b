#include "apps/meshplane/config_meshos.h"

#include "common/config_shared.h"
#include "common/options.h"

#define NUMBER(member, help, least, most)                                                  \
    {                                                                                      \
        .name = #member, config_number, help, CONFIG_FIELD(struct meshos_options, member), \
        .min = (least), .max = (most)                                                      \
    }
#define TIME(member, help) NUMBER(member, help, 1, CONFIG_MS_MAX)

const struct config_key config_meshos_keys[] = {
    NUMBER(tick_ms, "the time between two reconciles of everything", 10, 60000),
    TIME(backoff_ms, "the wait after a daemon's first crash"),
    TIME(backoff_max_ms, "the longest that this wait grows to"),
    TIME(stable_run_ms, "the run after which a daemon's crashes are forgotten"),
    NUMBER(crash_loop_crashes, "the crashes that make a loop", 2, CRASH_LOOP_CRASHES_MAX),
    TIME(crash_loop_window_ms, "the time in which those are counted"),
    TIME(crash_loop_gate_ms, "the wait after a crash loop"),
    TIME(stop_grace_ms, "the time that a daemon has to finish"),
    TIME(slow_rtt_ms, "the round trip above which a node is avoided"),
    TIME(avoid_ms, "the time that it is avoided for"),
    TIME(recovery_ms, "the length of the ramp after maintenance"),
    NUMBER(pull_cooldown_ms, "the time between two pulls", 0, CONFIG_MS_MAX),
    NUMBER(stabilization_ms, "the time that a pulled chain is left alone", 0, CONFIG_MS_MAX),
    NUMBER(drain_moves_per_s, "the rate of a zone's drains", 1, 10000),
    NUMBER(backpressure_high, "the waiting actions that turn backpressure on", 1, 3000),
    NUMBER(backpressure_low, "the waiting actions that turn it off", 0, 3000),
    NUMBER(score_floor, "the score under which a holder may be replaced", 0, 100),
    NUMBER(score_gap, "how much better its replacement must score", 0, 100),
    TIME(rebalance_cooldown_ms, "the time between two rebalances of a chain"),
    {0},
};

int config_check_meshos(const struct config_item *item, void *field)
{
    const struct meshos_options *options = field;
    struct config_item blamed = config_member(item, "backpressure_low");

    if (options->backpressure_low < options->backpressure_high)
        return 0;
    return config_fail(
        &blamed, "backpressure_low (%" PRIu64 ") must be less than backpressure_high (%" PRIu64 ")",
        options->backpressure_low, options->backpressure_high);
}
