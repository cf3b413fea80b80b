/* A copy that follows a daemon: snapshot, input log and hand-over. */
#include "dataplane/daemon/follower.h"
#include "dataplane/daemon/handover.h"
#include "tests/unit/dataplane/mixer.h"
#include "tests/unit/unit.h"

#define UPSTREAM 0x1234567

static struct identity identity;
static struct error error;

static struct daemon *create(uint64_t seed)
{
    struct daemon_spec spec;

    identity_from_seed(&identity, (const uint8_t[SEED_SIZE]){1});
    spec = mixer_spec(&identity);
    return daemon_create(&spec, &(struct buffer){0}, seed, SECOND, &error);
}

static void give(struct daemon *daemon, uint64_t id, uint64_t upstream, uint8_t outputs)
{
    struct producer *producer = map_get(&daemon->producers, id);
    WRITER_ON_STACK(record, 5);

    if (!producer)
        producer = daemon_admit(daemon, &(struct producer){.id = id, .upstream = upstream});
    write_u32(&record, 1);
    write_u8(&record, outputs);
    struct reader records = reader_of(record.start, record.length);
    CHECK_EQUAL(daemon_process(daemon, producer, &records, SIZE_MAX, daemon->time + 1000), 0);
}

static void exercise(struct daemon *daemon)
{
    for (unsigned i = 0; i < 3000; i++) {
        give(daemon, 1 + i % 7, 0, i % 4);
        if (i % 100 == 0)
            daemon_fire(daemon, i % MESH_TIMERS_MAX, daemon->time + 5);
        if (i % 500 == 499)
            daemon_forget(daemon, map_get(&daemon->producers, 3));
    }
}

static void copy_snapshot(struct feed *feed, struct follower *follower)
{
    struct chunk chunk;
    int status = 0;

    while (transfer_cut(&feed->snapshot, &chunk))
        status = follower_take_chunk(follower, &chunk, SIZE_MAX, &error);
    CHECK_EQUAL(status, 1);
}

/* Each batch comes twice. */
static int copy_inputs(struct feed *feed, struct follower *follower)
{
    struct batch batch;

    while (feed_next_inputs(feed, &batch))
        for (unsigned i = 0; i < 2; i++)
            if (follower_take_inputs(follower, &batch, 0, &error) < 0)
                return error.code;
    CHECK(feed_confirm(feed, follower->sequence, follower->bytes));
    CHECK_EQUAL(feed_lag(feed), 0);
    return 0;
}

struct pair {
    struct daemon *daemon;
    struct feed feed;
    struct follower follower;
};

static void follow(struct pair *pair)
{
    pair->follower = (struct follower){.daemon = create(0)};
    CHECK_EQUAL(feed_start(&pair->feed, pair->daemon, SIZE_MAX, CHUNK_SIZE, &error), 0);
}

static void part(struct pair *pair)
{
    feed_stop(&pair->feed);
    CHECK(!pair->daemon->inputs);
    follower_stop(&pair->follower);
    daemon_destroy(pair->follower.daemon);
    daemon_destroy(pair->daemon);
}

TEST(replay_is_exact_with_no_output_or_several_and_many_producers_and_timers)
{
    struct pair pair = {.daemon = create(42)};

    exercise(pair.daemon);
    follow(&pair);
    give(pair.daemon, 99, UPSTREAM, 2);
    exercise(pair.daemon);
    copy_snapshot(&pair.feed, &pair.follower);
    CHECK_EQUAL(copy_inputs(&pair.feed, &pair.follower), 0);

    /* They must also go on alike. */
    struct daemon *copy = pair.follower.daemon;
    exercise(pair.daemon);
    exercise(copy);
    CHECK_EQUAL(copy->outputs.head.sequence, 3 * (4500 + 30) + 2);
    CHECK_EQUAL(copy->outputs.head.hash, pair.daemon->outputs.head.hash);
    CHECK_EQUAL(copy->position, pair.daemon->position);
    CHECK_EQUAL(copy->outputs.horizon, chain_horizon_bits(UPSTREAM));
    CHECK_EQUAL(event_log_oldest(&copy->outputs), 1);
    part(&pair);
}

TEST(a_daemon_with_no_outputs_still_carries_its_head_and_horizon)
{
    struct pair pair = {.daemon = create(42)};

    give(pair.daemon, 99, UPSTREAM, 0);
    follow(&pair);
    copy_snapshot(&pair.feed, &pair.follower);
    struct daemon *copy = pair.follower.daemon;
    const struct producer *edge = map_get(&copy->producers, 99);
    CHECK_EQUAL(copy->outputs.head.hash,
                chain_genesis(identity_origin(identity.public_key), 0).hash);
    CHECK_EQUAL(copy->outputs.horizon, chain_horizon_bits(UPSTREAM));
    CHECK(edge->observed && edge->upstream == UPSTREAM && edge->position == 1);
    part(&pair);
}

TEST(replay_notices_a_daemon_that_is_not_deterministic)
{
    struct pair pair = {.daemon = create(42)};

    follow(&pair);
    exercise(pair.daemon);
    copy_snapshot(&pair.feed, &pair.follower);
    mixer_impurity++;
    CHECK_EQUAL(copy_inputs(&pair.feed, &pair.follower), -EILSEQ);
    CHECK_CONTAINS(error.text, "not deterministic");
    part(&pair);
}

TEST(a_snapshot_that_is_cut_short_anywhere_is_refused)
{
    struct daemon *daemon = create(42);
    struct buffer snapshot = {0};

    give(daemon, 1, 0, 3);
    CHECK_EQUAL(daemon_snapshot(daemon, 100, &snapshot, &error), -ENOSPC);
    CHECK_EQUAL(daemon_snapshot(daemon, MIB, &snapshot, &error), 0);
    for (size_t whole = snapshot.length, length = 0; length <= whole; length++) {
        struct daemon *copy = create(0);
        snapshot.length = length;
        CHECK_EQUAL(daemon_restore(copy, &snapshot, &error) == 0, length == whole);
        daemon_destroy(copy);
    }
    buffer_free(&snapshot);
    daemon_destroy(daemon);
}

static int check_record(const struct buffer *record, const struct daemon *copy, uint64_t move,
                        unsigned worker)
{
    struct reader reader = reader_of(record->data, record->length);
    struct reader outlets;

    return handover_check(&reader, copy, &(struct move_key){1, 1, move}, 5, worker, &outlets,
                          &error);
}

TEST(a_hand_over_holds_only_for_its_move_its_worker_and_its_state)
{
    struct resident resident = {.daemon = create(42)};
    struct buffer record = {0};

    TAILQ_INIT(&resident.outlets);
    handover_write(&record, &resident, &(struct move_key){1, 1, 9},
                   &(struct location){.node_id = 5}, &identity);
    CHECK_EQUAL(check_record(&record, resident.daemon, 9, 0), 0);
    CHECK_EQUAL(check_record(&record, resident.daemon, 8, 0), -EACCES);
    CHECK_EQUAL(check_record(&record, resident.daemon, 9, 1), -EACCES);
    give(resident.daemon, 1, 0, 0);
    CHECK_EQUAL(check_record(&record, resident.daemon, 9, 0), -EILSEQ);
    record.data[record.length - 1] ^= 1;
    CHECK_EQUAL(check_record(&record, resident.daemon, 9, 0), -EACCES);
    buffer_free(&record);
    daemon_destroy(resident.daemon);
}
