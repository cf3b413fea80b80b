/* What an attached backer sends: the log, and the syncs that bound it. */
#include "dataplane/daemon/backer.h"
#include "dataplane/daemon/outlet.h"
#include "dataplane/daemon/protection.h"

#define WINDOW (8 * MIB) /* of entries that are not confirmed */
#define DATA_SIZE (16 * KIB)
#define STEPS_PER_TURN 16
#define SYNC_RETRY SECOND
/* Looking for changes costs in proportion to the state, so a large one is synced less often. */
#define STATE_PER_INTERVAL (64 * MIB)
#define STATE_PER_LOG_BYTE 8
#define UNSYNCED_LIMITS 4 /* times what starts a sync, at which producers wait for it to end */

static struct daemon *daemon_of(const struct backer *backer)
{
    return backer->protection->resident->daemon;
}

static struct host *host_of(const struct backer *backer)
{
    return backer->protection->resident->host;
}

/* `record` is how far the follower is once it has this entry. */
static void send_entry(struct backer *backer, enum follow_message type, uint64_t record,
                       const struct writer *head, const void *tail, size_t tail_length)
{
    size_t size = 1 + (head ? head->length : 0) + tail_length;
    struct move_key key = backer_key(backer);

    backer->sent.record = MAX(backer->sent.record, record);
    backer->sent.bytes += size;
    backer->since_whole += size;
    if (!backer->scribe) {
        follow_send(backer->connection, type, &key, head, tail, tail_length);
        return;
    }
    scribe_add(backer->scribe, type, head, tail, tail_length);
    backer->scribe->receipt = backer->sent;
}

void backer_stop_feeding(struct backer *backer)
{
    if (backer->wants_fill)
        TAILQ_REMOVE(&host_of(backer)->feeding, backer, feeding_link);
    backer->wants_fill = false;
    backer->syncing = false;
    snapshot_end(&backer->snapshot);
    sync_base_drop(&backer->base);
}

static void start_feeding(struct backer *backer, uint64_t record)
{
    backer->state = BACKER_FEEDING;
    backer->confirmed = 0;
    backer->confirmed_bytes = 0;
    backer->sent = (struct receipt){.round = ++host_of(backer)->rounds};
    backer->cursor = event_log_seek(protection_log(backer->protection), record + 1);
    backer->synced_place = backer->cursor.place;
    backer->synced_at = host_of(backer)->time.now;
    input_log_keep(daemon_of(backer), &backer->pin, record + 1);
}

void backer_resume(struct backer *backer, uint64_t record)
{
    WRITER_ON_STACK(fields, 16);

    start_feeding(backer, record);
    write_u64(&fields, backer->protection->resident->epoch);
    write_u64(&fields, record);
    send_entry(backer, FOLLOW_RESUME, record, &fields, NULL, 0);
}

static int begin_sync(struct backer *backer, enum sync_type type, struct error *error)
{
    struct resident *resident = backer->protection->resident;
    struct event_log *log = protection_log(backer->protection);
    struct buffer readers = {0};
    WRITER_ON_STACK(fields, SYNC_BEGIN_SIZE);

    if (type != SYNC_CHANGES)
        sync_base_drop(&backer->base);
    if (snapshot_begin_sync(&backer->snapshot, resident->daemon, &backer->base,
                            resident->host->options->max_snapshot_bytes, error) < 0) {
        snapshot_end(&backer->snapshot);
        return error->code;
    }
    if (type == SYNC_CHANGES && backer->snapshot.scope == SNAPSHOT_MOVE)
        type = SYNC_WHOLE;
    event_log_seal(log);
    backer->syncing = true;
    backer->wants_whole = backer->trims = false;
    backer->sync =
        (struct sync_begin){resident->epoch, resident->daemon->spec.life, log->head.sequence, type};
    backer->sync_place = log->end;
    backer->opaque_bytes = backer->snapshot.opaque.length;
    sync_begin_write(&fields, &backer->sync);
    outlets_write(resident, &readers);
    send_entry(backer, FOLLOW_BEGIN, 0, &fields, readers.data, readers.length);
    buffer_free(&readers);
    return 0;
}

void backer_reset(struct backer *backer)
{
    struct error error;

    start_feeding(backer, protection_last_record(backer->protection));
    if (begin_sync(backer, SYNC_RESET, &error) < 0)
        backer_fail(backer, &error);
}

static uint64_t state_bytes(const struct backer *backer)
{
    return daemon_snapshot_size(daemon_of(backer), false) + backer->opaque_bytes;
}

/* So that writing the whole again costs at most half of what the log did. */
static uint64_t journal_limit(const struct backer *backer)
{
    return MAX(host_of(backer)->options->journal_bytes,
               2 * (state_bytes(backer) + event_log_size(&daemon_of(backer)->outputs)));
}

static uint64_t log_limit(const struct backer *backer)
{
    if (backer->scribe)
        return journal_limit(backer);
    return MAX(MAX(host_of(backer)->options->sync_bytes, backer->opaque_bytes),
               state_bytes(backer) / STATE_PER_LOG_BYTE);
}

static uint64_t unsynced_bytes(const struct backer *backer)
{
    return protection_log(backer->protection)->end - backer->synced_place;
}

bool backer_has_unsynced(const struct backer *backer)
{
    return backer->state == BACKER_FEEDING &&
           (backer->rests_until || (!backer->scribe && unsynced_bytes(backer)));
}

static bool has_long_journal(const struct backer *backer)
{
    return daemon_of(backer)->spec.ack == ACK_DURABLE &&
           (backer->trims || backer->since_whole >= journal_limit(backer));
}

void backer_trim_journal(struct backer *backer)
{
    backer->trims |= backer->since_whole > state_bytes(backer) / STATE_PER_LOG_BYTE;
}

static void sync_if_due(struct backer *backer)
{
    const struct host *host = host_of(backer);
    uint64_t interval =
        host->options->sync_ms * MILLISECOND * (1 + state_bytes(backer) / STATE_PER_INTERVAL);
    bool whole = has_long_journal(backer);
    bool old =
        !backer->scribe && unsynced_bytes(backer) && host->time.now - backer->synced_at >= interval;
    struct error error;

    if (host->time.now < backer->rests_until ||
        backer->protection->resident->state != RESIDENT_SERVING)
        return;
    backer->rests_until = 0;
    if (!whole && !old && unsynced_bytes(backer) < log_limit(backer))
        return;
    whole |= backer->scribe || backer->wants_whole;
    if (begin_sync(backer, whole ? SYNC_WHOLE : SYNC_CHANGES, &error) < 0) {
        backer->rests_until = host->time.now + SYNC_RETRY;
        backer_report(backer, BACKER_FAILED, &error);
    }
}

static void send_snapshot(struct backer *backer)
{
    struct resident *resident = backer->protection->resident;
    struct reader data = snapshot_read(&backer->snapshot, DATA_SIZE);

    if (data.left)
        send_entry(backer, FOLLOW_DATA, 0, NULL, data.at, data.left);
    if (!snapshot_is_done(&backer->snapshot))
        return;
    send_entry(backer, FOLLOW_END, backer->sync.record, NULL, NULL, 0);
    snapshot_end(&backer->snapshot);
    backer->syncing = false;
    backer->synced_place = backer->sync_place;
    backer->synced_at = resident->host->time.now;
    resident->host->counters.syncs++;
    if (backer->sync.type != SYNC_CHANGES)
        backer->since_whole = 0;
}

static bool send_inputs(struct backer *backer)
{
    struct batch batch;
    WRITER_ON_STACK(fields, 8);

    if ((backer->syncing && backer->sync.type == SYNC_RESET) ||
        !event_log_next(protection_log(backer->protection), &backer->cursor, &batch))
        return false;
    write_u64(&fields, event_log_oldest(&daemon_of(backer)->outputs));
    send_entry(backer, FOLLOW_INPUTS, batch_last(&batch), &fields,
               batch.records.at - BATCH_HEADER_SIZE, batch_size(&batch));
    return true;
}

bool backer_feed(struct backer *backer)
{
    if (daemon_of(backer)->crash.signal)
        return false;
    if (!backer->syncing)
        sync_if_due(backer);
    for (unsigned step = 0; step < STEPS_PER_TURN; step++) {
        if (backer->sent.bytes - backer->confirmed_bytes >= WINDOW)
            return false;
        if (backer->connection && !connection_has_room(backer->connection, SUBPROTOCOL_MIGRATION))
            break;
        bool more = send_inputs(backer);
        if (backer->syncing)
            send_snapshot(backer);
        else if (!more)
            return false;
    }
    return true;
}

enum pressure backer_pressure(const struct backer *backer)
{
    if (backer->state != BACKER_FEEDING)
        return PRESSURE_NONE;
    enum pressure pressure =
        pressure_of_backlog(snapshot_backlog(&backer->snapshot), INPUT_LOG_MAX / 2);
    return MAX(pressure,
               pressure_of_backlog(unsynced_bytes(backer), UNSYNCED_LIMITS * log_limit(backer)));
}
