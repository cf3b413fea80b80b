#include "dataplane/daemon/standby.h"

#include "common/heap.h"
#include "dataplane/daemon/outlet.h"
#include "dataplane/daemon/protection.h"
#include "dataplane/daemon/scribe.h"
#include "dataplane/daemon/shadow.h"

struct standby {
    struct shadow shadow;
    struct move_key key; /* that the active must show. Its id is 0 if none is to be heard */
    uint64_t active_node;
    unsigned active_worker;
    struct connection *connection; /* since its offer */
    struct receipt receipt;
    bool has_news; /* to confirm */

    struct scribe *scribe; /* if it is durable */
    bool recalling;        /* its journal */
    bool damaged;          /* it holds only what came before a fault in the journal */

    struct order *promotion;
    struct timer chore;
};

static void fail_promotion(struct standby *standby, const struct error *error)
{
    struct host *host = standby->shadow.host;

    standby->promotion->error = *error;
    host_report(host, standby->promotion);
    standby->promotion = NULL;
}

static void destroy(struct standby *standby)
{
    struct host *host = standby->shadow.host;

    if (standby->promotion)
        fail_promotion(standby, &(struct error){-ECANCELED, "it was stopped or replaced"});
    timer_stop(&host->timers, &standby->chore);
    map_remove(&host->standbys, standby->key.origin);
    scribe_destroy(standby->scribe);
    shadow_clear(&standby->shadow);
    buffer_free(&standby->shadow.settings);
    free(standby);
}

void standbys_free(struct host *host)
{
    struct map standbys = host->standbys;

    host->standbys = (struct map){0};
    MAP_FOREACH(struct standby, standby, &standbys)
        destroy(standby);
    map_free(&standbys);
}

bool standby_is_waking(const struct host *host, uint64_t origin)
{
    const struct standby *standby = map_get(&host->standbys, origin);

    return standby && standby->promotion;
}

static void detach(struct standby *standby)
{
    standby->connection = NULL;
    standby->has_news = false;
    standby->receipt = (struct receipt){.round = ++standby->shadow.host->rounds};
    if (!standby->recalling)
        shadow_abandon_sync(&standby->shadow);
}

void standbys_disconnect(struct host *host, struct connection *connection)
{
    MAP_FOREACH(struct standby, standby, &host->standbys)
        if (standby->connection == connection)
            detach(standby);
}

static void give_up(struct standby *standby, const struct error *error)
{
    if (standby->connection)
        follow_send_failure(standby->connection, &standby->key, error);
    detach(standby);
}

static void confirm(void *owner, const struct receipt *receipt)
{
    struct standby *standby = owner;
    WRITER_ON_STACK(fields, 16);

    if (!standby->connection || receipt->round != standby->receipt.round)
        return;
    write_u64(&fields, receipt->record);
    write_u64(&fields, receipt->bytes);
    follow_send(standby->connection, FOLLOW_CONFIRM, &standby->key, &fields, NULL, 0);
}

static void take_over(struct standby *standby)
{
    struct shadow *shadow = &standby->shadow;
    struct order *order = standby->promotion;
    struct daemon *daemon = shadow->copy.daemon;
    struct buffer readers = daemon->readers;
    bool is_new_life = order->promote.life != shadow->life;

    shadow->copy.daemon = NULL;
    daemon->readers = (struct buffer){0};
    daemon->spec.life = order->promote.life;
    if (is_new_life)
        daemon->life_start = daemon->outputs.head.sequence;
    struct resident *resident = resident_create(shadow->host, daemon, order->key.epoch);
    if (!is_new_life) {
        struct reader table = reader_of(readers.data, readers.length);
        protection_inherit(resident->protection, shadow->epoch, &shadow->log, standby->scribe);
        standby->scribe = NULL;
        outlets_read(resident, &table);
    }
    buffer_free(&readers);
    standby->promotion = NULL;
    host_report(shadow->host, order);
    destroy(standby);
}

static void do_chore(struct timer *timer);

static void come_back(struct standby *standby, uint64_t delay)
{
    struct host *host = standby->shadow.host;

    if (!timer_is_running(&standby->chore) || delay == 0)
        timer_start(&host->timers, &standby->chore, host->time.now + delay, do_chore);
}

static void promote(struct standby *standby)
{
    struct shadow *shadow = &standby->shadow;
    struct error error;
    int status = shadow_wake(shadow, &error);

    if (status > 0)
        come_back(standby, 1);
    else if (status < 0)
        fail_promotion(standby, &error);
    else if (shadow->diverged && standby->promotion->promote.life == shadow->life)
        fail_promotion(standby, &(struct error){-EILSEQ, "it is not deterministic: replay gave "
                                                         "other outputs than the active did"});
    else
        take_over(standby);
}

/* Once a turn, however many entries came. */
static void do_chore(struct timer *timer)
{
    struct standby *standby = CONTAINER_OF(timer, struct standby, chore);
    struct error error;

    if (standby->promotion) {
        promote(standby);
        return;
    }
    if (standby->has_news)
        confirm(standby, &standby->receipt);
    standby->has_news = false;
    int status = shadow_absorb(&standby->shadow, &error);
    if (status > 0)
        come_back(standby, 1);
    else if (status < 0)
        give_up(standby, &error);
}

static bool is_fit(const struct standby *standby)
{
    return shadow_is_current(&standby->shadow) && !standby->recalling && !standby->damaged &&
           !standby->shadow.diverged;
}

static void on_offer(struct standby *standby, struct connection *connection,
                     const struct move_key *key)
{
    bool ready = standby && !standby->recalling && !standby->promotion;
    WRITER_ON_STACK(fields, 25);

    if (ready) {
        detach(standby);
        standby->connection = connection;
    }
    if (ready && (standby->shadow.waking || standby->damaged)) {
        shadow_clear(&standby->shadow);
        standby->damaged = false;
    }
    bool fit = ready && is_fit(standby);
    write_u8(&fields, ready);
    write_u64(&fields, fit ? standby->shadow.epoch : 0);
    write_u64(&fields, fit ? standby->shadow.record : 0);
    write_u64(&fields, fit ? standby->shadow.log.head.sequence : 0);
    follow_send(connection, FOLLOW_STANDING, key, &fields, NULL, 0);
}

static void on_entry(struct standby *standby, enum follow_message type, struct reader *body)
{
    struct shadow *shadow = &standby->shadow;
    struct reader entry = *body;
    struct error error;

    if (shadow_take(shadow, type, body, &error) < 0) {
        give_up(standby, &error);
        return;
    }
    if (standby->scribe)
        scribe_add(standby->scribe, type, NULL, entry.at, entry.left);
    standby->receipt.bytes += entry.left + 1;
    if (shadow->copy.daemon && !(shadow->syncing && shadow->sync.type == SYNC_RESET))
        standby->receipt.record = shadow->log.head.sequence;
    if (standby->scribe)
        standby->scribe->receipt = standby->receipt;
    standby->has_news = !standby->scribe;
    come_back(standby, 0);
}

void standby_receive(struct host *host, struct connection *connection, const struct move_key *key,
                     enum follow_message type, struct reader *body)
{
    struct standby *standby = map_get(&host->standbys, key->origin);

    if (standby && (!key->id || !move_key_equal(key, &standby->key) ||
                    connection->terms->peer.node_id != standby->active_node ||
                    connection->remote_lane != standby->active_worker))
        standby = NULL;
    if (type == FOLLOW_OFFER)
        on_offer(standby, connection, key);
    else if (standby && connection == standby->connection)
        on_entry(standby, type, body);
    else
        host->counters.drop_fenced++;
}

static void stand_by(struct host *host, struct standby *standby, const struct order *order)
{
    if (!standby) {
        standby = NEW(struct standby);
        standby->shadow.host = host;
        buffer_append(&standby->shadow.settings, order->data.data, order->data.length);
        map_put(&host->standbys, order->key.origin, standby);
    }
    if (!standby->scribe && order->daemon.spec.ack == ACK_DURABLE) {
        standby->scribe = scribe_create(host, order->key.origin);
        standby->scribe->written = confirm;
        standby->scribe->owner = standby;
        standby->recalling = true;
    }
    if (!move_key_equal(&order->key, &standby->key))
        detach(standby);
    if (standby->promotion && order->key.epoch != standby->promotion->key.epoch)
        fail_promotion(standby, &(struct error){-ECANCELED, "it was replaced"});
    standby->key = order->key;
    standby->shadow.spec = order->daemon.spec;
    standby->active_node = order->daemon.source_node;
    standby->active_worker = order->daemon.source_worker;
}

static void recall(struct standby *standby, struct order *order)
{
    struct reader block = reader_of(order->data.data, order->data.length);
    struct shadow *shadow = &standby->shadow;
    enum follow_message type;
    struct reader body;

    if (!standby->recalling)
        return;
    if (order->recall.starts_segment)
        standby->scribe->since_whole = 0;
    standby->scribe->since_whole += block.left;
    while (!order->error.code && entry_read(&block, &type, &body))
        shadow_take(shadow, type, &body, &order->error);
    if (block.failed)
        error_format(&order->error, -EBADMSG, "an entry is cut short");
    come_back(standby, 0);
    if (!order->recall.is_last)
        return;
    shadow_abandon_sync(shadow);
    standby->recalling = false;
    standby->damaged = order->recall.is_damaged;
    standby->scribe->continues = !standby->damaged;
}

static void describe(const struct standby *standby, struct standing *standing)
{
    const struct shadow *shadow = &standby->shadow;

    *standing = (struct standing){
        .has_copy = shadow->copy.daemon && !standby->recalling,
        .is_fit = is_fit(standby),
        .is_recalling = standby->recalling,
        .epoch = shadow->epoch,
        .record = shadow->log.head.sequence,
        .position = shadow->position,
        .synced_through = shadow->copy.head.position,
        .log_bytes = event_log_size(&shadow->log),
    };
}

static bool begin_promotion(struct standby *standby, struct order *order)
{
    const struct shadow *shadow = &standby->shadow;
    bool is_new_life = order->promote.life == order->key.epoch;

    if (!shadow->copy.daemon || standby->recalling || standby->promotion ||
        map_get(&shadow->host->residents, order->key.origin) ||
        (!is_new_life && (standby->damaged || shadow->life != order->promote.life))) {
        error_format(&order->error, -ENOENT, "its standby has no copy that is fit to take over");
        return false;
    }
    detach(standby);
    standby->key.id = 0;
    standby->promotion = order;
    come_back(standby, 0);
    return true;
}

bool standby_obey(struct host *host, struct order *order)
{
    struct standby *standby = map_get(&host->standbys, order->key.origin);

    if (order->type == ORDER_STAND_BY)
        stand_by(host, standby, order);
    else if (!standby)
        error_format(&order->error, -ENOENT, "worker %u has no standby of it", host->worker);
    else if (order->type == ORDER_STAND_DOWN)
        destroy(standby);
    else if (order->type == ORDER_RECALL)
        recall(standby, order);
    else if (order->type == ORDER_STANDING)
        describe(standby, &order->standing);
    else
        return begin_promotion(standby, order);
    return false;
}
