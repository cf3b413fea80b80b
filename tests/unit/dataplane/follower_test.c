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

    while (feed_next_chunk(feed, &chunk))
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
    CHECK_EQUAL(event_log_hash(&copy->outputs), event_log_hash(&pair.daemon->outputs));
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
    CHECK_EQUAL(event_log_hash(&copy->outputs),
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

static struct buffer take_snapshot(struct daemon *daemon, enum snapshot_scope scope)
{
    struct snapshot snapshot;
    struct buffer bytes = {0};

    CHECK_EQUAL(snapshot_begin(&snapshot, daemon, scope, MIB, &error), 0);
    CHECK_EQUAL(snapshot.scope, scope);
    while (!snapshot_is_done(&snapshot)) {
        struct reader part = snapshot_read(&snapshot, 100);
        buffer_append(&bytes, part.at, part.left);
    }
    snapshot_end(&snapshot);
    return bytes;
}

/* Feeds it a byte at a time. */
static int restore(struct restorer *restorer, const struct buffer *bytes, size_t length, bool last)
{
    for (size_t i = 0; i < length; i++)
        if (restorer_feed(restorer, bytes->data + i, 1, &error) < 0)
            return error.code;
    return restorer_finish(restorer, last, &error);
}

TEST(a_snapshot_that_is_cut_short_anywhere_or_too_large_is_refused)
{
    struct daemon *daemon = create(42);
    struct snapshot refused;

    give(daemon, 1, 0, 3);
    CHECK_EQUAL(snapshot_begin(&refused, daemon, SNAPSHOT_MOVE, 100, &error), -ENOSPC);
    snapshot_end(&refused);
    struct buffer bytes = take_snapshot(daemon, SNAPSHOT_MOVE);
    for (size_t length = 0; length <= bytes.length; length++) {
        struct restorer restorer = {.daemon = create(0), .limit = MIB};
        CHECK_EQUAL(restore(&restorer, &bytes, length, true) == 0, length == bytes.length);
        restorer_free(&restorer);
        daemon_destroy(restorer.daemon);
    }
    buffer_free(&bytes);
    daemon_destroy(daemon);
}

TEST(a_snapshot_of_changes_is_small_and_brings_a_whole_one_up_to_date)
{
    struct daemon *daemon = create(42);
    struct restorer restorer = {.daemon = create(0), .limit = MIB};

    exercise(daemon);
    struct buffer whole = take_snapshot(daemon, SNAPSHOT_WHOLE);
    for (uint8_t outputs = 0; outputs < 4; outputs++)
        give(daemon, 1, 0, outputs);
    struct buffer changes = take_snapshot(daemon, SNAPSHOT_CHANGES);
    CHECK(changes.length < whole.length / 5);

    CHECK_EQUAL(restore(&restorer, &changes, changes.length, true), -EINVAL);
    restorer_free(&restorer);
    restorer = (struct restorer){.daemon = restorer.daemon, .limit = MIB};
    CHECK_EQUAL(restore(&restorer, &whole, whole.length, false), 0);
    CHECK_EQUAL(restore(&restorer, &changes, changes.length, true), 0);
    CHECK_EQUAL(restorer.daemon->life_start, daemon->outputs.head.sequence);
    exercise(daemon);
    exercise(restorer.daemon);
    CHECK_EQUAL(event_log_hash(&restorer.daemon->outputs), event_log_hash(&daemon->outputs));
    restorer_free(&restorer);
    buffer_free(&whole);
    buffer_free(&changes);
    daemon_destroy(restorer.daemon);
    daemon_destroy(daemon);
}

static enum snapshot_scope scope_after(uint32_t added, bool deletes, size_t limit)
{
    struct daemon *daemon = create(42);
    struct snapshot snapshot;
    void *value;

    exercise(daemon);
    struct buffer whole = take_snapshot(daemon, SNAPSHOT_WHOLE);
    for (uint64_t key = 0; key < added; key++) {
        INVARIANT(managed_write(daemon->managed, &key, sizeof(key), 0, NULL, &value) == 0);
        INVARIANT(!deletes || managed_delete(daemon->managed, &key, sizeof(key)) == 0);
    }
    INVARIANT(snapshot_begin(&snapshot, daemon, SNAPSHOT_CHANGES, limit, &error) == 0);
    enum snapshot_scope scope = snapshot.scope;
    snapshot_end(&snapshot);
    buffer_free(&whole);
    daemon_destroy(daemon);
    return scope;
}

TEST(changes_give_way_to_the_whole_if_they_pass_the_limit_or_dwarf_their_base)
{
    CHECK_EQUAL(scope_after(100000, true, 4 * MIB), SNAPSHOT_CHANGES);
    CHECK_EQUAL(scope_after(100000, true, MIB), SNAPSHOT_WHOLE);
    CHECK_EQUAL(scope_after(1000, false, MIB), SNAPSHOT_CHANGES);
    CHECK_EQUAL(scope_after(10000, false, MIB), SNAPSHOT_WHOLE);
}

static uint64_t previews;

static void meddle(struct mesh_context *context, const struct mesh_event *event)
{
    previews++;
    mesh_state_expect(context, event->data, event->length);
    mesh_random(context);
    CHECK_EQUAL(mesh_emit(context, "x", 1), -EPERM);
    CHECK_EQUAL(mesh_state_put(context, "x", 1, "x", 1), -EPERM);
    CHECK_EQUAL(mesh_timer_set(context, 0, 1), -EPERM);
}

TEST(a_preview_sees_the_events_of_a_large_state_and_can_change_nothing)
{
    struct daemon *daemons[] = {create(42), create(42)};
    struct mesh_kind meddler = mixer_kind;
    void *value;

    meddler.preview = meddle;
    daemons[1]->spec.kind = &meddler;
    for (size_t i = 0; i < ARRAY_LENGTH(daemons); i++) {
        struct managed *managed = daemon_managed(daemons[i]);
        exercise(daemons[i]);
        CHECK_EQUAL(previews, 0);
        managed->limit = 2 * MIB;
        for (uint16_t key = 0; managed_charge(managed) < MIB + 64 * KIB; key++)
            INVARIANT(managed_write(managed, &key, sizeof(key), KIB, NULL, &value) == 0);
    }
    uint64_t before = daemons[1]->events;
    exercise(daemons[0]);
    exercise(daemons[1]);

    CHECK(previews > 0);
    CHECK_EQUAL(previews, daemons[1]->events - before);
    CHECK_EQUAL(event_log_hash(&daemons[1]->outputs), event_log_hash(&daemons[0]->outputs));
    CHECK_EQUAL(daemons[1]->random, daemons[0]->random);
    daemon_destroy(daemons[0]);
    daemon_destroy(daemons[1]);
}

TEST(a_newer_snapshot_evicts_one_that_is_half_restored)
{
    struct pair pair = {.daemon = create(42)};
    struct chunk stale;

    exercise(pair.daemon);
    follow(&pair);
    for (unsigned i = 0; i < 3; i++) {
        CHECK(feed_next_chunk(&pair.feed, &stale));
        CHECK_EQUAL(follower_take_chunk(&pair.follower, &stale, SIZE_MAX, &error), 0);
    }
    feed_stop(&pair.feed);
    exercise(pair.daemon);
    CHECK_EQUAL(feed_start(&pair.feed, pair.daemon, SIZE_MAX, CHUNK_SIZE, &error), 0);
    copy_snapshot(&pair.feed, &pair.follower);
    stale.data = (const uint8_t[CHUNK_SIZE]){0};
    CHECK_EQUAL(follower_take_chunk(&pair.follower, &stale, SIZE_MAX, &error), 0);
    exercise(pair.daemon);
    CHECK_EQUAL(copy_inputs(&pair.feed, &pair.follower), 0);
    part(&pair);
}

static int check_record(const struct buffer *record, struct daemon *copy, uint64_t move,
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

TEST(events_that_could_emit_nothing_on_the_source_emit_nothing_in_the_copy)
{
    struct pair pair = {.daemon = create(42)};

    follow(&pair);
    pair.daemon->intake = INTAKE_MUTED;
    give(pair.daemon, 99, UPSTREAM, 2);
    pair.daemon->intake = INTAKE_ALL;
    give(pair.daemon, 99, UPSTREAM, 3);
    copy_snapshot(&pair.feed, &pair.follower);
    CHECK_EQUAL(copy_inputs(&pair.feed, &pair.follower), 0);
    CHECK_EQUAL(pair.follower.daemon->outputs.head.sequence, 3);
    part(&pair);
}
