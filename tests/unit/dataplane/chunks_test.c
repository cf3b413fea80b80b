#include "common/bounds.h"
#include "dataplane/daemon/chunks.h"
#include "tests/unit/unit.h"

/* A snapshot of three chunks. */
struct cut {
    struct transfer sender;
    struct chunk chunks[3];
};

static struct error error;

static void cut_snapshot(struct cut *cut, uint64_t generation)
{
    *cut = (struct cut){0};
    struct writer writer = buffer_extend(&cut->sender.bytes, 2 * CHUNK_SIZE + 100);
    for (size_t i = 0; i < writer.capacity; i++)
        write_u8(&writer, (uint8_t)(i * generation));
    transfer_start(&cut->sender, generation, CHUNK_SIZE);
    for (unsigned i = 0; i < 3; i++)
        CHECK(transfer_cut(&cut->sender, &cut->chunks[i]));
    CHECK(transfer_is_done(&cut->sender));
}

static int add(struct transfer *receiver, struct chunk chunk)
{
    return transfer_add(receiver, &chunk, MIB, &error);
}

TEST(chunks_reassemble_even_if_each_comes_twice)
{
    struct transfer receiver = {0};
    struct cut cut;

    cut_snapshot(&cut, 3);
    for (unsigned i = 0; i < 6; i++)
        CHECK_EQUAL(add(&receiver, cut.chunks[i / 2]), i == 4);
    CHECK_EQUAL(receiver.bytes.length, cut.sender.bytes.length);
    CHECK(memcmp(receiver.bytes.data, cut.sender.bytes.data, receiver.bytes.length) == 0);
    transfer_free(&receiver);
    transfer_free(&cut.sender);
}

TEST(a_chunk_that_does_not_fit_its_snapshot_is_refused_and_frees_the_rest)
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
        CHECK_EQUAL(add(&receiver, cut.chunks[0]), 0);
        CHECK_EQUAL(add(&receiver, wrong[i]), -EPROTO);
        CHECK_CONTAINS(error.text, reasons[i]);
        CHECK(!receiver.bytes.data);
        CHECK_EQUAL(add(&receiver, cut.chunks[1]), -ESTALE);
    }
    transfer_free(&cut.sender);
}

TEST(a_newer_generation_evicts_the_older_which_stays_refused)
{
    struct transfer receiver = {0};
    struct cut older;
    struct cut newer;

    cut_snapshot(&older, 3);
    cut_snapshot(&newer, 5);
    CHECK_EQUAL(add(&receiver, older.chunks[0]), 0);
    for (unsigned i = 0; i < 3; i++) {
        CHECK_EQUAL(add(&receiver, newer.chunks[i]), i == 2);
        CHECK_EQUAL(add(&receiver, older.chunks[i]), -ESTALE);
    }
    CHECK(memcmp(receiver.bytes.data, newer.sender.bytes.data, receiver.bytes.length) == 0);
    transfer_free(&receiver);
    transfer_free(&older.sender);
    transfer_free(&newer.sender);
}

TEST(a_damaged_or_oversized_snapshot_is_refused)
{
    struct transfer receiver = {0};
    struct transfer small = {0};
    struct cut cut;

    cut_snapshot(&cut, 3);
    CHECK_EQUAL(transfer_add(&small, &cut.chunks[0], CHUNK_SIZE, &error), -ENOSPC);
    CHECK(!small.bytes.data);
    cut.sender.bytes.data[17] ^= 1;
    CHECK_EQUAL(add(&receiver, cut.chunks[0]) + add(&receiver, cut.chunks[1]), 0);
    CHECK_EQUAL(add(&receiver, cut.chunks[2]), -EBADMSG);
    transfer_free(&cut.sender);
}
