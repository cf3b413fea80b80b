/* Attaching to a follower, hearing what it has, and noticing when it has stopped. */
#include "dataplane/daemon/backer.h"

#include "common/heap.h"
#include "dataplane/daemon/protection.h"

#define RETRY_FIRST (250 * MICROSECOND)
#define RETRY_DOUBLINGS 10
#define FAILURE_REST SECOND
/* A stall is counted in ticks, so that time in which this worker did not run is none. */
#define STALL_TICKS 4

static struct resident *resident_of(const struct backer *backer)
{
    return backer->protection->resident;
}

struct move_key backer_key(const struct backer *backer)
{
    const struct resident *resident = resident_of(backer);

    return (struct move_key){resident_origin(resident), resident->epoch, backer->route.id};
}

void backer_report(const struct backer *backer, enum backer_news news, const struct error *error)
{
    struct host *host = resident_of(backer)->host;
    struct order *report = order_create(REPORT_BACKER, host->worker);

    report->key = backer_key(backer);
    report->news = news;
    if (error)
        report->error = *error;
    host_report(host, report);
}

struct backer *backer_create(struct protection *protection, const struct backer_route *route)
{
    struct backer *backer = NEW(struct backer);

    backer->protection = protection;
    backer->route = *route;
    backer->counted = route->in_sync;
    backer->joins_at = NEVER;
    backer->snapshot.ring_next = UINT64_MAX;
    input_log_join(protection->resident->daemon, &backer->pin);
    if (!backer->counted)
        backer->pin.keep_from = UINT64_MAX;
    TAILQ_INSERT_TAIL(&protection->backers, backer, link);
    return backer;
}

void backer_destroy(struct backer *backer)
{
    struct resident *resident = resident_of(backer);

    backer_stop_feeding(backer);
    timer_stop(&resident->host->timers, &backer->retry);
    timer_stop(&resident->host->timers, &backer->watch.timer);
    input_log_leave(resident->daemon, &backer->pin);
    scribe_destroy(backer->scribe);
    TAILQ_REMOVE(&backer->protection->backers, backer, link);
    free(backer);
}

static void on_retry(struct timer *timer)
{
    struct backer *backer = CONTAINER_OF(timer, struct backer, retry);

    if (backer->state == BACKER_DETACHED)
        backer_attach(backer);
    else
        backer_wake(backer);
}

static void detach(struct backer *backer, uint64_t rest)
{
    struct resident *resident = resident_of(backer);
    struct host *host = resident->host;

    backer_stop_feeding(backer);
    backer->state = BACKER_DETACHED;
    backer->connection = NULL;
    if (!backer->counted)
        input_log_keep(resident->daemon, &backer->pin, UINT64_MAX);
    timer_start(&host->timers, &backer->retry,
                host->time.now + MAX(rest, RETRY_FIRST << backer->tries), on_retry);
    backer->tries = MIN(backer->tries + 1, RETRY_DOUBLINGS);
    resident_stir(resident);
}

void backer_fail(struct backer *backer, const struct error *error)
{
    backer_report(backer, BACKER_FAILED, error);
    detach(backer, FAILURE_REST);
}

void backer_attach(struct backer *backer)
{
    const struct protection *protection = backer->protection;
    struct move_key key = backer_key(backer);

    if (backer->scribe && protection->inherited_epoch) {
        backer->since_whole = backer->scribe->since_whole;
        backer_resume(backer, protection->inherited_record);
    } else if (backer->scribe) {
        backer_reset(backer);
    } else if ((backer->connection = host_reach(resident_of(backer)->host, backer->route.node_id,
                                                backer->route.worker))) {
        backer->state = BACKER_OFFERED;
        follow_send(backer->connection, FOLLOW_OFFER, &key, NULL, NULL, 0);
    } else {
        detach(backer, 0);
    }
    backer_wake(backer);
}

static bool owes_records(const struct backer *backer)
{
    return backer->counted && backer->confirmed < protection_last_record(backer->protection);
}

static bool owes_bytes(const struct backer *backer)
{
    return backer->state == BACKER_FEEDING && backer->confirmed_bytes < backer->sent.bytes;
}

static void watch(struct timer *timer)
{
    struct backer *backer = CONTAINER_OF(timer, struct backer, watch.timer);
    bool idle = (owes_records(backer) && backer->confirmed == backer->watch.record) ||
                (owes_bytes(backer) && backer->confirmed_bytes == backer->watch.bytes);

    backer->watch.idle_ticks = idle && !backer->scribe ? backer->watch.idle_ticks + 1 : 0;
    if (backer->watch.idle_ticks >= STALL_TICKS) {
        backer->watch.idle_ticks = 0;
        if (backer->counted)
            backer_report(backer, BACKER_STALLED, NULL);
        else
            detach(backer, 0);
    }
    backer_wake(backer);
}

void backer_wake(struct backer *backer)
{
    struct host *host = resident_of(backer)->host;

    if (backer->state == BACKER_FEEDING && backer->connection) {
        if (!backer->wants_fill)
            TAILQ_INSERT_TAIL(&host->feeding, backer, feeding_link);
        backer->wants_fill = true;
        connection_request_fill(backer->connection);
    } else if (backer->state == BACKER_FEEDING && backer_feed(backer)) {
        timer_start(&host->timers, &backer->retry, host->time.now + 1, on_retry);
    }
    if (timer_is_running(&backer->watch.timer) ||
        !(owes_records(backer) || owes_bytes(backer) || backer_has_unsynced(backer)))
        return;
    backer->watch.record = backer->confirmed;
    backer->watch.bytes = backer->confirmed_bytes;
    timer_start(&host->timers, &backer->watch.timer,
                host->time.now + host->options->standby_stall_ms * MILLISECOND / STALL_TICKS,
                watch);
}

/* It is counted before the store says that it is in sync, so the store never says too much. */
static void consider_joining(struct backer *backer)
{
    const struct event_log *log = protection_log(backer->protection);

    if (!backer->counted && backer->confirmed && log->end - backer->cursor.place <= FLOW_CREDIT) {
        backer->counted = true;
        backer->joins_at = log->head.sequence;
    }
    if (backer->confirmed >= backer->joins_at) {
        backer->joins_at = NEVER;
        backer_report(backer, BACKER_CAUGHT_UP, NULL);
    }
}

static void on_confirmed(struct backer *backer, uint64_t record, uint64_t bytes)
{
    struct resident *resident = resident_of(backer);

    backer->tries = 0;
    backer->confirmed_bytes = bytes;
    if (record > backer->confirmed) {
        backer->confirmed = record;
        input_log_keep(resident->daemon, &backer->pin, record + 1);
    }
    consider_joining(backer);
    resident_stir(resident);
}

static void on_written(void *owner, const struct receipt *receipt)
{
    struct backer *backer = owner;

    if (backer->state == BACKER_FEEDING && receipt->round == backer->sent.round)
        on_confirmed(backer, receipt->record, receipt->bytes);
}

void backer_adopt_journal(struct protection *protection, struct scribe *scribe)
{
    struct backer *backer = backer_create(protection, &(struct backer_route){.in_sync = true});

    backer->scribe = scribe;
    scribe->written = on_written;
    scribe->owner = backer;
}

/* A standby's log is part of this one if it followed this epoch, or the one that this inherited. */
static void on_standing(struct backer *backer, struct reader *body)
{
    const struct protection *protection = backer->protection;
    const struct event_log *log = protection_log(protection);
    bool ready = read_u8(body);
    uint64_t epoch = read_u64(body);
    uint64_t copied = read_u64(body);
    uint64_t last = read_u64(body);

    if (!ready || body->failed) {
        detach(backer, 0);
        return;
    }
    if (epoch != resident_of(backer)->epoch)
        last = epoch == protection->inherited_epoch ? MIN(last, protection->inherited_record) : 0;
    if (last && last >= copied && last <= log->head.sequence && last + 1 >= event_log_oldest(log)) {
        backer->wants_whole = true;
        backer_resume(backer, last);
    } else {
        backer_reset(backer);
    }
    backer_wake(backer);
}

void backer_receive(struct host *host, struct connection *connection, const struct move_key *key,
                    enum follow_message type, struct reader *body)
{
    const struct resident *resident = map_get(&host->residents, key->origin);
    struct backer *backer = resident && resident->protection && resident->epoch == key->epoch
                                ? protection_find(resident->protection, key->id)
                                : NULL;
    struct error error;

    if (!backer || backer->connection != connection)
        return;
    if (type == FOLLOW_STANDING && backer->state == BACKER_OFFERED) {
        on_standing(backer, body);
    } else if (type == FOLLOW_CONFIRM && backer->state == BACKER_FEEDING) {
        uint64_t record = read_u64(body);
        uint64_t bytes = read_u64(body);
        if (body->failed || bytes > backer->sent.bytes || record > backer->sent.record)
            connection_fail(connection, -EPROTO);
        else
            on_confirmed(backer, record, bytes);
    } else if (type == FOLLOW_FAILED && backer->state == BACKER_FEEDING) {
        move_read_failure(body, &error);
        backer_fail(backer, &error);
    }
}

/* One that has had room goes to the back, so that no large sync keeps another's inputs waiting. */
bool backers_fill(struct host *host, struct connection *connection)
{
    TAILQ_HEAD(, backer) served = TAILQ_HEAD_INITIALIZER(served);
    bool more = false;

    TAILQ_FOREACH_MUTABLE(backer, &host->feeding, feeding_link) {
        if (backer->connection != connection)
            continue;
        if (!connection_has_room(connection, SUBPROTOCOL_MIGRATION)) {
            more = true;
            break;
        }
        TAILQ_REMOVE(&host->feeding, backer, feeding_link);
        backer->wants_fill = false; /* since it may fail, and be detached */
        uint64_t sent = backer->sent.bytes;
        backer->wants_fill = backer_feed(backer);
        /* A search for changes that found none gives the connection no reason for another turn. */
        if (backer->wants_fill && backer->sent.bytes == sent)
            timer_start(&host->timers, &backer->retry, host->time.now + 1, on_retry);
        if (backer->wants_fill)
            TAILQ_INSERT_TAIL(&served, backer, feeding_link);
    }
    more |= !TAILQ_EMPTY(&served);
    TAILQ_CONCAT(&host->feeding, &served, feeding_link);
    return more;
}

void backers_disconnect(struct host *host, struct connection *connection)
{
    struct backer *backer;

    if (connection->terms->peer.role != ROLE_NODE)
        return;
    MAP_FOREACH(struct resident, resident, &host->residents)
        if (resident->protection)
            TAILQ_FOREACH(backer, &resident->protection->backers, link)
                if (backer->connection == connection)
                    detach(backer, 0);
}
