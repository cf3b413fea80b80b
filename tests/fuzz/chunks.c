/*
 * A move's target: the reassembly of chunks, the restorer and the replay of the input log. A daemon
 * that has been restored is then run.
 *
 *   s  a size of chunk, and a snapshot, which is cut up and given its digest
 *   m  a move's message as it is: its type, and a chunk or a batch of the log
 */
#include "dataplane/daemon/follower.h"
#include "tests/fuzz/recital.h"
#include "tests/fuzz/stage.h"
#include "tests/fuzz/target.h"

static struct {
    struct follower follower;
    uint64_t generation;
    bool is_restored;
    struct error error;
} rig;

static struct daemon *create(void)
{
    return daemon_create(&stage.spec, &(struct buffer){0}, 0, 0, &rig.error);
}

static void begin(void)
{
    memset(&rig, 0, sizeof(rig));
    stage_open(ACK_PROCESSED);
    rig.follower.daemon = create();
}

/* A daemon that could come must be able to leave again, and be the same. */
static void check_round_trip(struct daemon *daemon)
{
    struct restorer again = {.daemon = create(), .limit = stage.host.options->max_snapshot_bytes};
    struct buffer bytes = {0};
    struct error error;

    stage_snapshot(daemon, SNAPSHOT_MOVE, &bytes);
    INVARIANT(restorer_feed(&again, bytes.data, bytes.length, &error) == 0 &&
              restorer_finish(&again, true, &error) == 0);
    INVARIANT(again.daemon->position == daemon->position &&
              event_log_hash(&again.daemon->outputs) == event_log_hash(&daemon->outputs) &&
              managed_charge(again.daemon->managed) == managed_charge(daemon->managed));
    restorer_free(&again);
    daemon_destroy(again.daemon);
    buffer_free(&bytes);
}

static void take_chunk(const struct chunk *chunk)
{
    if (rig.is_restored || rig.error.code)
        return;
    rig.is_restored = follower_take_chunk(&rig.follower, chunk,
                                          stage.host.options->max_snapshot_bytes, &rig.error) > 0;
    if (rig.is_restored)
        check_round_trip(rig.follower.daemon);
}

static void take_snapshot(struct reader body)
{
    size_t size = 1 + 4 * (size_t)read_u8(&body);
    struct transfer transfer = {0};

    if (body.left)
        transfer_start(&transfer, ++rig.generation, body.left, size);
    while (body.left) {
        size_t length = MIN(size, body.left);
        struct chunk chunk = transfer_cut(&transfer, reader_of(read_span(&body, length), length));
        take_chunk(&chunk);
    }
    transfer_free(&transfer);
}

static void take_message(struct reader body)
{
    uint8_t type = read_u8(&body);
    struct chunk chunk;
    struct batch batch;

    if (type == MOVE_SNAPSHOT_READY && chunk_read(&body, &chunk)) {
        take_chunk(&chunk);
    } else if (type == MOVE_BUFFERED_EVENTS && rig.is_restored && !rig.error.code) {
        uint64_t keep_from = read_u64(&body);
        if (batch_read(&body, &batch))
            follower_take_inputs(&rig.follower, &batch, keep_from, &rig.error);
    }
}

static void step(char letter, struct reader body)
{
    if (letter == 's')
        take_snapshot(body);
    else if (letter == 'm')
        take_message(body);
}

static bool end(void)
{
    follower_stop(&rig.follower);
    if (rig.is_restored && !rig.error.code)
        resident_create(&stage.host, rig.follower.daemon, stage.key.epoch);
    else
        daemon_destroy(rig.follower.daemon);
    bool has_run = stage_exercise();
    return stage_close() && has_run;
}

static void sow(seed_sink *sink)
{
    struct step steps[STEPS_MAX];
    struct buffer move = {0};
    struct buffer seed = {0};

    recite_move(&move);
    size_t count = steps_split(move.data, move.length, steps);
    /* The snapshot is small enough for one chunk. */
    INVARIANT(read_u8(&steps[0].body) == MOVE_SNAPSHOT_READY);
    read_span(&steps[0].body, CHUNK_HEADER_SIZE);
    STEP_ADD_BYTES(&seed, 's', 16);
    buffer_append(&seed, steps[0].body.at, steps[0].body.left);
    sink(&seed);
    for (size_t i = 1; i < count; i++)
        step_add(&seed, 'm', steps[i].body.at, steps[i].body.left);
    seed_finish(&seed, sink);
    seed_finish(&move, sink);
}

const struct target chunks_target = {"chunks", begin, step, end, .sow = sow};
