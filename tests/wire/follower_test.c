/* What workers say in a move and to a standby, given to a worker that is waiting for it. */
#include <stdio.h>

#include "dataplane/daemon/backer.h"
#include "dataplane/daemon/chunks.h"
#include "dataplane/daemon/managed_arena.h"
#include "dataplane/daemon/outlet.h"
#include "dataplane/daemon/protection.h"
#include "tests/fuzz/stage.h"
#include "tests/fuzz/tap.h"
#include "tests/wire/sample.h"

#define ORIGIN UINT64_C(0xa13603fc3c91c36d)
#define HASH_AT_15 UINT64_C(0x28eba34d908ec0c7)

/* The worker's answers to the last sample, by their type. */
static struct buffer answers[FOLLOW_INPUTS + 1];

static void overhear(struct connection *connection, enum subprotocol subprotocol, uint8_t type,
                     struct buffer *body)
{
    if (subprotocol == SUBPROTOCOL_MIGRATION && type < ARRAY_LENGTH(answers))
        buffer_append(&answers[type], body->data, body->length);
    message_pass(connection, subprotocol, type, body);
}

/* There must be one. */
static struct reader answer(uint8_t type)
{
    struct reader fields = reader_of(answers[type].data, answers[type].length);

    CHECK(read_span(&fields, MOVE_KEY_SIZE));
    return fields;
}

static struct reader after_key(const char *name, uint8_t *type)
{
    struct reader body = sample_message(name, type);
    struct move_key key;

    move_key_read(&body, &key);
    CHECK(key.origin == ORIGIN && key.epoch == 1 && key.id == 5);
    return body;
}

static void give(enum side side, const char *name)
{
    uint8_t type;
    struct reader body = after_key(name, &type);

    for (size_t i = 0; i < ARRAY_LENGTH(answers); i++)
        answers[i].length = 0;
    message_tap = overhear;
    stage_send(side, SUBPROTOCOL_MIGRATION, type, body);
    message_tap = NULL;
}

static void give_inputs(const char *prefix, unsigned first, unsigned last)
{
    char name[NAME_SIZE];

    for (unsigned number = first; number <= last; number++) {
        snprintf(name, sizeof(name), "%s.inputs.%u", prefix, number);
        give(SIDE_ANSWERED, name);
    }
}

static struct resident *resident(void)
{
    struct resident *found = map_get(&stage.host.residents, ORIGIN);

    CHECK(found);
    return found;
}

static void expect_arrival(enum ack_level ack)
{
    stage_open(ack);
    stage_obey(ORDER_MOVE_EXPECT,
               (struct order){.daemon = {stage.spec, .source_node = STAGE_NODE}});
}

TEST(a_chunk_and_the_head_of_its_snapshot_are_read)
{
    uint8_t type;
    struct reader body = after_key("move.chunk", &type);
    struct snapshot_head head;
    struct chunk chunk;

    CHECK(type == MOVE_SNAPSHOT_READY && chunk_read(&body, &chunk));
    CHECK(chunk.generation == 7 && chunk.total_bytes == 375 && chunk.length == 375);
    CHECK(chunk.index == 0 && chunk.count == 1);
    body = reader_of(chunk.data, chunk.length);
    CHECK_EQUAL(snapshot_head_read(&body, &head), 1);
    CHECK(head.scope == SNAPSHOT_MOVE && head.chain.origin == ORIGIN && head.chain.sequence == 6);
    CHECK(head.position == 7 && head.time == 1800000000000600001 && head.events == 6);
    CHECK(head.managed_count == 2 && head.producer_count == 1);
    CHECK(head.ring_size == 112 && head.opaque_size == 8);
    CHECK(head.timers[0] == NEVER && head.timers[2] == 1800000000002600001);
}

/* As it was after the seventeenth input. */
static void check_daemon(struct daemon *daemon)
{
    const struct producer *producer = map_get(&daemon->producers, 4);
    const struct record *entry = managed_get(daemon->managed, "\2", 1);

    CHECK(daemon->position == 17 && daemon->events == 10 && daemon->timers_fired == 4);
    CHECK_EQUAL(daemon->told, TOLD_BACKPRESSURE);
    CHECK_EQUAL(daemon->outputs.head.sequence, 15);
    CHECK_EQUAL(event_log_hash(&daemon->outputs), HASH_AT_15);
    CHECK_EQUAL(event_log_oldest(&daemon->outputs), 1);
    CHECK(producer && producer->position == 4 && entry);
    CHECK_BYTES(record_value(entry), entry->value_length, "\1\2");
}

TEST(a_daemon_arrives_by_its_chunk_its_inputs_and_its_hand_over)
{
    expect_arrival(ACK_PROCESSED);
    give(SIDE_ANSWERED, "move.chunk");
    give_inputs("move", 1, 6);
    give(SIDE_ANSWERED, "move.hand-over");
    CHECK_EQUAL(answer(MOVE_ACTIVATE_ACK).left, 0);
    CHECK(resident()->epoch == 2 && resident()->ticket == 5);
    check_daemon(resident()->daemon);
    CHECK(outlet_find(resident(), 1) && outlet_find(resident(), 3));
    CHECK(stage_close());
}

TEST(a_target_numbers_the_log_from_where_it_is_told)
{
    expect_arrival(ACK_REPLICATED);
    give(SIDE_ANSWERED, "move.log-start");
    give(SIDE_ANSWERED, "move.chunk");
    struct reader fields = answer(MOVE_REPLAY_COMPLETE);
    CHECK_EQUAL(read_u64(&fields), 40);
    CHECK(stage_close());
}

TEST(a_log_that_would_start_at_the_end_of_its_numbers_is_refused)
{
    WRITER_ON_STACK(fields, SYNC_BEGIN_SIZE);
    struct sync_begin begin = {1, 1, INT64_MAX - 1, SYNC_RESET};

    sync_begin_write(&fields, &begin);
    struct reader body = reader_of(fields.start, fields.length);
    CHECK(!sync_begin_read(&body, &begin));
    expect_arrival(ACK_REPLICATED);
    stage_send(SIDE_ANSWERED, SUBPROTOCOL_MIGRATION, MOVE_LOG_START,
               reader_of(fields.start + 2 * sizeof(uint64_t), sizeof(uint64_t)));
    CHECK_EQUAL(stage.error.code, -EPROTO);
    CHECK(!stage_close());
}

static void start_moving(void)
{
    stage_open(ACK_PROCESSED);
    stage_spawn();
    stage_confirm(0);
    stage_start_move();
}

TEST(a_source_takes_its_targets_answers)
{
    uint8_t type;
    struct reader written = after_key("move.written", &type);

    CHECK(type == MOVE_WRITTEN && read_u64(&written) == 123);
    start_moving();
    give(SIDE_DIALED, "move.written");
    give(SIDE_DIALED, "move.restored");
    stage_obey(ORDER_MOVE_CUTOVER, (struct order){0});
    give(SIDE_DIALED, "move.replayed");
    CHECK_EQUAL(resident()->state, RESIDENT_FROZEN);
    CHECK(!map_get(&stage.host.forwards, ORIGIN));
    give(SIDE_DIALED, "move.activated");
    CHECK(map_get(&stage.host.forwards, ORIGIN));
    CHECK(stage_close());
}

static void check_failure(void)
{
    CHECK_EQUAL(stage.error.code, -ENOSPC);
    CHECK_CONTAINS(stage.error.text, "it is full");
    CHECK(!stage_close());
}

TEST(a_source_takes_its_targets_failure)
{
    start_moving();
    give(SIDE_DIALED, "move.failed");
    check_failure();
}

static void follow_until_second_sync(void)
{
    stage_open(ACK_REPLICATED);
    stage_stand_by();
    give(SIDE_ANSWERED, "follow.offer");
    CHECK_EQUAL(answer(FOLLOW_STANDING).at[0], true);
    give(SIDE_ANSWERED, "follow.begin.1");
    give(SIDE_ANSWERED, "follow.data.1");
    give(SIDE_ANSWERED, "follow.end.1");
    give_inputs("follow", 1, 7);
}

TEST(a_standby_wakes_from_a_whole_snapshot_and_the_inputs)
{
    follow_until_second_sync();
    stage_promote();
    check_daemon(resident()->daemon);
    CHECK(stage_close());
}

TEST(a_standby_takes_a_sync_of_changes_and_goes_on_from_it)
{
    follow_until_second_sync();
    give(SIDE_ANSWERED, "follow.begin.2");
    give(SIDE_ANSWERED, "follow.data.2");
    give(SIDE_ANSWERED, "follow.end.2");
    give_inputs("follow", 8, 12);
    stage_promote();
    CHECK(resident()->daemon->position == 25 && resident()->daemon->events == 14);
    CHECK(outlet_find(resident(), 1) && outlet_find(resident(), 3) && outlet_find(resident(), 6));
    CHECK(stage_close());
}

TEST(a_standby_drops_what_is_beyond_a_resume)
{
    follow_until_second_sync();
    give(SIDE_ANSWERED, "follow.resume");
    stage_promote();
    CHECK_EQUAL(resident()->daemon->position, 14);
    CHECK(stage_close());
}

TEST(an_active_takes_its_standbys_answers)
{
    stage_open(ACK_REPLICATED);
    stage_spawn();
    stage_confirm(1);
    stage_publish(1, 2);
    const struct backer *backer = protection_find(resident()->protection, 5);
    give(SIDE_DIALED, "follow.standing");
    struct reader fields = answer(FOLLOW_RESUME);
    CHECK_EQUAL(read_u64(&fields), 1);
    CHECK_EQUAL(read_u64(&fields), 2);
    give(SIDE_DIALED, "follow.confirm");
    CHECK(backer->confirmed == 2 && backer->confirmed_bytes == 17);
    give(SIDE_DIALED, "follow.failed");
    check_failure();
}
