#include "dataplane/daemon/checkpoint.h"

#include "common/heap.h"
#include "dataplane/daemon/protection.h"

struct revival {
    uint64_t epoch;
    struct restorer restorer;
};

void checkpoint_discard(struct resident *resident)
{
    if (!resident->checkpoint)
        return;
    snapshot_end(resident->checkpoint);
    free(resident->checkpoint);
    resident->checkpoint = NULL;
}

static void begin(struct resident *resident, struct order *order)
{
    struct daemon *daemon = resident->daemon;

    checkpoint_discard(resident);
    order->checkpoint.position = daemon->position;
    order->checkpoint.sequence = daemon->outputs.head.sequence;
    order->checkpoint.hash = event_log_hash(&daemon->outputs);
    order->checkpoint.done = daemon->position == order->checkpoint.unchanged_at;
    if (order->checkpoint.done)
        return;
    if (resident->protection)
        protection_on_checkpoint(resident->protection);
    resident->checkpoint = NEW(struct snapshot);
    resident->checkpoint_id = order->key.id;
    if (snapshot_begin(resident->checkpoint, daemon,
                       order->checkpoint.incremental ? SNAPSHOT_CHANGES : SNAPSHOT_WHOLE,
                       resident->host->options->max_snapshot_bytes, &order->error) < 0)
        checkpoint_discard(resident);
    else
        order->checkpoint.incremental = resident->checkpoint->scope == SNAPSHOT_CHANGES;
}

void checkpoint_obey(struct resident *resident, struct order *order)
{
    resident_stir(resident); /* the checkpoint's backlog is part of its pressure */
    if (order->type == ORDER_CHECKPOINT_BEGIN) {
        begin(resident, order);
        return;
    }
    if (!resident->checkpoint || resident->checkpoint_id != order->key.id) {
        error_format(&order->error, -ECANCELED, "its checkpoint was dropped");
        return;
    }
    if (order->type == ORDER_CHECKPOINT_READ) {
        struct reader slice = snapshot_read(resident->checkpoint, CHECKPOINT_SLICE);
        buffer_append(&order->data, slice.at, slice.left);
        order->checkpoint.done = snapshot_is_done(resident->checkpoint);
    }
    if (order->type == ORDER_CHECKPOINT_END || order->checkpoint.done)
        checkpoint_discard(resident);
}

void revival_begin(struct host *host, struct daemon *daemon, uint64_t epoch)
{
    struct revival *revival = NEW(struct revival);

    revival->epoch = epoch;
    revival->restorer = (struct restorer){
        .daemon = daemon, .limit = host->options->max_snapshot_bytes, .may_adopt = true};
    INVARIANT(!map_get(&host->revivals, daemon->outputs.head.origin));
    map_put(&host->revivals, daemon->outputs.head.origin, revival);
}

static struct revival *find(const struct host *host, const struct move_key *key)
{
    struct revival *revival = map_get(&host->revivals, key->origin);

    return revival && revival->epoch == key->epoch ? revival : NULL;
}

static void destroy(struct host *host, struct revival *revival)
{
    restorer_free(&revival->restorer);
    host_bury(host, revival->restorer.daemon);
    free(revival);
}

void revival_feed(struct host *host, struct order *order)
{
    struct revival *revival = find(host, &order->key);
    struct error *error = &order->error;

    if (!revival) {
        error_format(error, -ECANCELED, "it is no longer being restored");
        return;
    }
    struct restorer *restorer = &revival->restorer;
    if (restorer_feed(restorer, order->data.data, order->data.length, error) == 0 &&
        order->restore.ends_layer)
        restorer_finish(restorer, order->restore.ends_checkpoint, error);
    if (!error->code && !order->restore.ends_checkpoint)
        return;
    if (!error->code) {
        resident_create(host, restorer->daemon, revival->epoch);
        restorer->daemon = NULL;
    }
    revival_cancel(host, &order->key);
}

void revival_cancel(struct host *host, const struct move_key *key)
{
    if (find(host, key))
        destroy(host, map_remove(&host->revivals, key->origin));
}

void revivals_free(struct host *host)
{
    MAP_FOREACH(struct revival, revival, &host->revivals)
        destroy(host, revival);
    map_free(&host->revivals);
}
