/* The map, the spool and the timer heap against plain models, and the text helpers. */
#include <xxhash.h>

#include "common/map.h"
#include "common/spool.h"
#include "common/text.h"
#include "common/timers.h"
#include "tests/unit/unit.h"

#define SLOTS 500

static uint64_t hash_of(uint64_t step, uint64_t salt)
{
    return XXH3_64bits_withSeed(&step, sizeof(step), salt);
}

TEST(a_spool_gives_back_its_bytes_in_order_across_blocks)
{
    static uint8_t piece[300000];
    struct spool spool = {0};
    struct buffer taken = {0};
    size_t appended = 0;

    for (uint64_t step = 0; step < 200; step++) {
        size_t length = hash_of(step, 0) % sizeof(piece);
        for (size_t i = 0; i < length; i++)
            piece[i] = (uint8_t)(appended++ % 251);
        spool_append(&spool, piece, length);
        spool_take(&spool, &taken, step % 50 == 49 ? SIZE_MAX : hash_of(step, 1) % 100000);
        CHECK_EQUAL(spool.length, appended - taken.length);
    }
    size_t good = 0;
    while (good < taken.length && taken.data[good] == good % 251)
        good++;
    CHECK_EQUAL(good, appended);
    spool_free(&spool);
    buffer_free(&taken);
}

TEST(a_map_agrees_with_an_array_through_puts_and_removals)
{
    static char values[SLOTS];
    void *model[SLOTS] = {0};
    struct map map = {0};

    for (uint64_t step = 0; step < 50000; step++) {
        uint64_t key = hash_of(step, 0) % SLOTS;
        CHECK(map_get(&map, key) == model[key]);
        if (hash_of(step, 1) % 3) {
            map_put(&map, key, model[key] = &values[step % SLOTS]);
        } else {
            CHECK(map_remove(&map, key) == model[key]);
            model[key] = NULL;
        }
    }
    unsigned count = 0;
    for (size_t key = 0; key < SLOTS; key++)
        count += model[key] != NULL;
    CHECK_EQUAL(map.count, count);
    map_free(&map);
}

static uint64_t last_fired;
static unsigned fired_count;

static void on_fired(struct timer *timer)
{
    CHECK(timer->deadline >= last_fired && !timer_is_running(timer));
    last_fired = timer->deadline;
    fired_count++;
}

TEST(timers_fire_once_each_in_order_of_their_latest_deadline)
{
    static struct timer items[SLOTS];
    struct timers timers = {0};
    unsigned running = 0;

    for (uint64_t step = 0; step < 5000; step++)
        timer_start(&timers, &items[hash_of(step, 0) % SLOTS],
                    step % 4 ? hash_of(step, 1) % 1000 : NEVER, on_fired);
    for (size_t i = 0; i < SLOTS; i++)
        running += timer_is_running(&items[i]);
    for (uint64_t now = 0; now < 1000; now++) {
        timers_run(&timers, now);
        CHECK(timers_next(&timers) > now);
    }
    CHECK(running > 300 && fired_count == running);
    timers_free(&timers);
}

TEST(text_for_a_terminal_loses_its_escapes_and_keeps_its_letters)
{
    char text[] = "a\x1b[2J\xc2\x9b \xc3\xa9 \xff \xed\xa0\x80 \xe2\x82";

    text_make_printable(text);
    CHECK(strcmp(text, "a?[2J?? \xc3\xa9 ? ??? ??") == 0);
}
