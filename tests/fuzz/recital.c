/* Plays a follower's few lines to the stage, and writes down the stage's. */
#include "tests/fuzz/recital.h"

#include "dataplane/transport/following.h"
#include "tests/fuzz/stage.h"
#include "tests/fuzz/tap.h"
#include "tests/fuzz/target.h"

static struct {
    struct buffer *steps;
    uint64_t record;      /* the last of the input log */
    uint64_t log_bytes;   /* as a move counts them */
    uint64_t entry_bytes; /* as a standby does */
} heard;

static void overhear(struct connection *connection, enum subprotocol subprotocol, uint8_t type,
                     struct buffer *message)
{
    struct reader body = reader_of(message->data, message->length);
    struct batch batch;

    message_pass(connection, subprotocol, type, message);
    if (subprotocol != SUBPROTOCOL_MIGRATION)
        return;
    read_span(&body, MOVE_KEY_SIZE);
    step_add(heard.steps, 'm', &type, 1);
    buffer_append(heard.steps, body.at, body.left);
    heard.entry_bytes += type >= FOLLOW_RESUME ? 1 + body.left : 0;
    if (type == FOLLOW_BEGIN && read_span(&body, 2 * sizeof(uint64_t)))
        heard.record = read_u64(&body);
    if ((type == MOVE_BUFFERED_EVENTS || type == FOLLOW_INPUTS) &&
        read_span(&body, sizeof(uint64_t)) && batch_read(&body, &batch)) {
        heard.record = batch_last(&batch);
        heard.log_bytes += batch_size(&batch);
    }
}

static void begin(struct buffer *steps, enum ack_level ack)
{
    memset(&heard, 0, sizeof(heard));
    heard.steps = steps;
    message_tap = overhear;
    stage_open(ack);
    stage_spawn();
    stage_confirm(ack != ACK_PROCESSED);
    stage_subscribe(1);
    stage_publish(2, 6);
}

static void answer(uint8_t type, uint64_t bytes)
{
    WRITER_ON_STACK(fields, 16);

    write_u64(&fields, heard.record);
    write_u64(&fields, bytes);
    stage_send(SIDE_DIALED, SUBPROTOCOL_MIGRATION, type, reader_of(fields.start, fields.length));
}

/* Makes each kind of record that it can: a reader, a producer, events, timers and a signal. */
static void keep_busy(uint32_t flow)
{
    stage_subscribe(flow);
    stage_publish(flow + 1, 4);
    stage_obey(ORDER_SIGNALS, (struct order){.signals.backpressure = flow % 2 ? 0.5 : 0});
    stage_wait(10 * MILLISECOND);
}

static void end(void)
{
    message_tap = NULL;
    INVARIANT(stage_close());
}

void recite_move(struct buffer *steps)
{
    begin(steps, ACK_PROCESSED);
    stage_start_move();
    answer(MOVE_RESTORE_COMPLETE, 0);
    keep_busy(3);
    answer(MOVE_REPLAY_COMPLETE, heard.log_bytes);
    stage_obey(ORDER_MOVE_CUTOVER, (struct order){0});
    stage_wait(ACK_DELAY);
    end();
}

void recite_following(struct buffer *steps)
{
    static const uint8_t ready_and_empty[25] = {true};

    begin(steps, ACK_REPLICATED);
    stage_send(SIDE_DIALED, SUBPROTOCOL_MIGRATION, FOLLOW_STANDING,
               reader_of(ready_and_empty, sizeof(ready_and_empty)));
    answer(FOLLOW_CONFIRM, heard.entry_bytes);
    keep_busy(3);
    answer(FOLLOW_CONFIRM, heard.entry_bytes);
    stage_wait(stage.host.options->sync_ms * MILLISECOND);
    answer(FOLLOW_CONFIRM, heard.entry_bytes);
    keep_busy(6);
    end();
}
