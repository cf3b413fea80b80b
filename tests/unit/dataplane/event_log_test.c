#include "common/bounds.h"
#include "dataplane/transport/event_log.h"
#include "tests/unit/unit.h"

static void add_numbers(struct event_log *log, uint64_t count)
{
    for (uint64_t i = 0; i < count; i++) {
        uint64_t record[8] = {log->head.sequence + 1};
        event_log_add(log, record, sizeof(record));
    }
}

/* Gives the first sequence read. Each record must hold its own. */
static uint64_t read_to_end(struct event_log *log, struct log_cursor *cursor)
{
    uint64_t first = 0;
    uint64_t next = 0;
    struct batch batch;
    size_t length;

    while (event_log_next(log, cursor, &batch)) {
        CHECK(!first || batch.first == next);
        first = first ? first : batch.first;
        for (next = batch.first; batch.records.left; next++)
            CHECK(memcmp(record_read(&batch.records, &length), &next, sizeof(next)) == 0);
        CHECK_EQUAL(next - 1, batch_last(&batch));
    }
    CHECK_EQUAL(next - 1, log->head.sequence);
    return first;
}

TEST(trimming_keeps_the_recent_bytes_and_whatever_is_still_needed)
{
    struct event_log log = {0};

    add_numbers(&log, 100000);
    CHECK(event_log_trim(&log, 50000, MIB));
    CHECK(event_log_oldest(&log) <= 50000 && event_log_oldest(&log) > 49000);
    CHECK(!event_log_trim(&log, UINT64_MAX, MIB));
    CHECK(event_log_size(&log) >= MIB && event_log_size(&log) <= MIB + 64 * KIB);
    event_log_free(&log);
}

TEST(a_cursor_that_was_trimmed_away_goes_on_from_the_oldest_batch)
{
    struct event_log log = {0};
    struct log_cursor cursor = {0};

    add_numbers(&log, 10);
    CHECK_EQUAL(read_to_end(&log, &cursor), 1);
    add_numbers(&log, 100000);
    event_log_trim(&log, UINT64_MAX, 100 * KIB);
    CHECK_EQUAL(read_to_end(&log, &cursor), event_log_oldest(&log));
    add_numbers(&log, 1);
    CHECK_EQUAL(read_to_end(&log, &cursor), 100011);
    event_log_free(&log);
}

TEST(seeking_finds_the_batch_that_holds_a_sequence)
{
    struct event_log log = {0};
    struct batch batch;

    add_numbers(&log, 5000);
    for (uint64_t sequence = 1; sequence <= 5000; sequence++) {
        struct log_cursor cursor = event_log_seek(&log, sequence);
        CHECK(event_log_next(&log, &cursor, &batch));
        CHECK(batch.first <= sequence && sequence <= batch_last(&batch));
    }
    struct log_cursor end = event_log_seek(&log, 5001);
    CHECK(!event_log_next(&log, &end, &batch));
    add_numbers(&log, 3000);
    CHECK_EQUAL(read_to_end(&log, &end), 5001);
    event_log_free(&log);
}

TEST(a_log_that_was_vacated_holds_no_memory_and_its_cursor_goes_on)
{
    struct event_log log = {0};
    struct log_cursor cursor = {0};

    add_numbers(&log, 100);
    CHECK_EQUAL(read_to_end(&log, &cursor), 1);
    event_log_vacate(&log, 100);
    CHECK_EQUAL(event_log_oldest(&log), 1);
    event_log_vacate(&log, 101);
    CHECK(!log.oldest && !log.spare && event_log_oldest(&log) == 101);
    add_numbers(&log, 1000);
    CHECK_EQUAL(read_to_end(&log, &cursor), 101);
    event_log_free(&log);
}

TEST(a_small_ring_holds_little_more_than_its_size)
{
    struct event_log log = {.kept_bytes = 64 * KIB};

    for (unsigned round = 0; round < 1000; round++) {
        add_numbers(&log, 10);
        event_log_trim(&log, UINT64_MAX, log.kept_bytes);
        CHECK(event_log_size(&log) + log.spare_bytes <= 88 * KIB);
    }
    event_log_free(&log);
}

TEST(records_that_are_hashed_later_give_the_same_chain)
{
    static uint8_t payload[9000];
    struct event_log log = {.head = chain_genesis(7, 0), .horizon = 3};
    struct chain chain = log.head;

    for (size_t length = 0; length < sizeof(payload); length += 1 + length / 64) {
        memset(payload, (int)length, length);
        memcpy(event_log_reserve_chained(&log, length), payload, length);
        chain_extend(&chain, 3, payload, length);
        if (length % 50 == 0)
            CHECK_EQUAL(event_log_hash(&log), chain.hash);
    }
    CHECK(event_log_hash(&log) == chain.hash && log.head.sequence == chain.sequence);
    event_log_free(&log);
}
