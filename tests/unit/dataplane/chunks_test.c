#include "common/bounds.h"
#include "dataplane/daemon/chunks.h"
#include "tests/unit/unit.h"

/* A snapshot of three chunks. */
struct cut {
    uint8_t bytes[2 * CHUNK_SIZE + 100];
    struct chunk chunks[3];
};

static struct error error;

static void cut_snapshot(struct cut *cut, uint64_t generation)
{
    struct transfer sender = {0};

    for (size_t i = 0; i < sizeof(cut->bytes); i++)
        cut->bytes[i] = (uint8_t)(i * generation);
    transfer_start(&sender, generation, sizeof(cut->bytes), CHUNK_SIZE);
    for (size_t i = 0; i < 3; i++)
        cut->chunks[i] =
            transfer_cut(&sender, reader_of(cut->bytes + i * CHUNK_SIZE, i < 2 ? CHUNK_SIZE : 100));
    CHECK(transfer_is_done(&sender));
    transfer_free(&sender);
}

static int check(struct transfer *receiver, struct chunk chunk)
{
    return transfer_check(receiver, &chunk, MIB, &error);
}

TEST(a_chunk_that_comes_twice_is_taken_once)
{
    struct transfer receiver = {0};
    struct cut cut;

    cut_snapshot(&cut, 3);
    for (unsigned i = 0; i < 3; i++) {
        CHECK(!transfer_is_done(&receiver));
        CHECK_EQUAL(check(&receiver, cut.chunks[i]), i ? CHUNK_NEXT : CHUNK_FIRST);
        CHECK_EQUAL(check(&receiver, cut.chunks[i]), CHUNK_IGNORED);
    }
    CHECK(transfer_is_done(&receiver));
    transfer_free(&receiver);
}

TEST(a_chunk_that_does_not_fit_its_snapshot_is_refused_and_so_is_the_rest)
{
    static const char *const reasons[] = {"chunk 5 of 3", "changed midway", "changed midway",
                                          "chunk 2 of 3", "more than"};
    struct cut cut;

    cut_snapshot(&cut, 3);
    struct chunk wrong[] = {cut.chunks[1], cut.chunks[1], cut.chunks[1], cut.chunks[2],
                            cut.chunks[1]};
    wrong[0].index = 5;
    wrong[1].count = 4;
    wrong[2].total_bytes++;
    wrong[4].length = CHUNK_SIZE + 101;
    for (size_t i = 0; i < ARRAY_LENGTH(wrong); i++) {
        struct transfer receiver = {0};
        CHECK_EQUAL(check(&receiver, cut.chunks[0]), CHUNK_FIRST);
        CHECK_EQUAL(check(&receiver, wrong[i]), -EPROTO);
        CHECK_CONTAINS(error.text, reasons[i]);
        CHECK_EQUAL(check(&receiver, cut.chunks[1]), CHUNK_IGNORED);
    }
}

TEST(a_newer_generation_evicts_the_older_which_stays_refused)
{
    struct transfer receiver = {0};
    struct cut older;
    struct cut newer;

    cut_snapshot(&older, 3);
    cut_snapshot(&newer, 5);
    CHECK_EQUAL(check(&receiver, older.chunks[0]), CHUNK_FIRST);
    for (unsigned i = 0; i < 3; i++) {
        CHECK_EQUAL(check(&receiver, newer.chunks[i]), i ? CHUNK_NEXT : CHUNK_FIRST);
        CHECK_EQUAL(check(&receiver, older.chunks[i]), CHUNK_IGNORED);
    }
    CHECK(transfer_is_done(&receiver));
    transfer_free(&receiver);
}

TEST(a_damaged_or_oversized_snapshot_is_refused)
{
    struct transfer receiver = {0};
    struct cut cut;

    cut_snapshot(&cut, 3);
    CHECK_EQUAL(transfer_check(&(struct transfer){0}, &cut.chunks[0], CHUNK_SIZE, &error), -ENOSPC);
    cut.bytes[17] ^= 1;
    CHECK_EQUAL(check(&receiver, cut.chunks[0]), CHUNK_FIRST);
    CHECK_EQUAL(check(&receiver, cut.chunks[1]), CHUNK_NEXT);
    CHECK_EQUAL(check(&receiver, cut.chunks[2]), -EBADMSG);
}
