/* Simulated time, the source of all randomness, and the trace. */
#include <sodium.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

#include "common/log.h"
#include "common/map.h"
#include "tests/sim/sim.h"

struct world world;

static uint64_t next_random(void)
{
    world.draws++;
    return XXH3_64bits_withSeed(&world.draws, sizeof(world.draws), world.seed);
}

uint64_t draw(uint64_t least, uint64_t most)
{
    return least + next_random() % (most - least + 1);
}

static void random_bytes(void *const bytes, const size_t length)
{
    for (size_t done = 0; done < length; done += sizeof(uint64_t)) {
        uint64_t value = next_random();
        memcpy((uint8_t *)bytes + done, &value, MIN(sizeof(value), length - done));
    }
}

static uint32_t random_word(void)
{
    return (uint32_t)next_random();
}

static const char *generator_name(void)
{
    return "simulated";
}

static PRINTF_LIKE(2, 0) void print_line(FILE *stream, const char *format, va_list arguments)
{
    fprintf(stream, "%3" PRIu64 ".%06" PRIu64 " %-9s ", world.now / SECOND,
            world.now % SECOND / MICROSECOND, world.actor);
    vfprintf(stream, format, arguments);
    fputc('\n', stream);
}

void trace(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    if (world.tracing)
        print_line(stdout, format, arguments);
    va_end(arguments);
}

void violation(const char *format, ...)
{
    va_list arguments;

    fflush(stdout);
    fprintf(stderr, "VIOLATION in seed %" PRIu64 " at ", world.seed);
    va_start(arguments, format);
    print_line(stderr, format, arguments);
    va_end(arguments);
    _Exit(EXIT_FAILURE);
}

static void trace_log(void *argument, enum log_level level, const char *text)
{
    trace("%s", text);
}

void world_setup(void)
{
    static randombytes_implementation generator = {
        .implementation_name = generator_name, .random = random_word, .buf = random_bytes};

    /* Keys and ids then follow from the seed too. */
    randombytes_set_implementation(&generator);
    identity_setup();
    log_redirect(trace_log, NULL);
}

void world_begin(uint64_t seed, bool tracing)
{
    world = (struct world){
        .seed = seed,
        .tracing = tracing,
        .actor = "world",
        .transport = TRANSPORT_DEFAULTS,
        .daemons = DAEMON_DEFAULTS,
        .cluster = CLUSTER_DEFAULTS,
        .meshos = MESHOS_DEFAULTS,
        .weather.packet_max = PACKET_MAX,
    };
    TAILQ_INIT(&world.in_flight);
    map_seed(seed);
    log_set_level(tracing ? LOG_LEVEL_INFO : LOG_LEVEL_ERROR);
    identity_generate(&world.cluster_key);
}

void world_end(void)
{
    network_free();
    INVARIANT(world.timers.count == 0);
    timers_free(&world.timers);
}

void world_after(struct timer *timer, uint64_t delay, timer_fired *fired)
{
    timer_start(&world.timers, timer, world.now + delay, fired);
}

bool world_run(uint64_t duration, bool (*done)(void))
{
    const uint64_t check_interval = 20 * MILLISECOND;

    for (uint64_t end = world.now + duration; world.now < end;) {
        uint64_t pause = MIN(world.now + check_interval, end);
        while (timers_next(&world.timers) <= pause) {
            world.now = timers_next(&world.timers);
            timers_run(&world.timers, world.now);
        }
        world.now = pause;
        world.actor = "world";
        if (done && done())
            return true;
    }
    return false;
}
