#include "dataplane/daemon/injection.h"

#include "dataplane/daemon/inlet.h"
#include "dataplane/daemon/poison.h"

static bool takes_input(struct resident *resident, struct order *order)
{
    if (resident->state == RESIDENT_SERVING &&
        resident_pressure_on(resident, false) == PRESSURE_NONE &&
        !(resident->quieting && order->type == ORDER_DELIVER))
        return true;
    error_format(&order->error, -EBUSY, "'%s' is held back", resident->daemon->spec.name);
    return false;
}

void injection_emit(struct resident *resident, struct order *order)
{
    struct daemon *daemon = resident->daemon;

    if (!takes_input(resident, order))
        return;
    /* No log has this input. A shell has no follower but in a move, and is frozen for that. */
    INVARIANT(daemon->spec.kind->flags & MESH_KIND_NONDETERMINISTIC);
    daemon->emit_budget = MESH_EMIT_BUDGET;
    order->error.code =
        mesh_emit(&daemon->context, order->data.data ?: (const void *)"", order->data.length);
    daemon->emit_budget = 0;
    daemon->position++;
    resident_stir(resident);
}

/* The sender numbers its events across all daemons, so its position here may have to jump. */
static struct producer *claim(struct resident *resident, const struct order *order)
{
    struct host *host = resident->host;
    struct producer *producer = map_get(&resident->daemon->producers, order->event.producer);
    struct producer fresh = {.id = order->event.producer, .position = order->event.sequence - 1};

    if (producer ? producer->inlet || producer->upstream
                 : resident->daemon->producers.count >= host->options->max_producers)
        return NULL;
    if (producer)
        TAILQ_REMOVE(&resident->idle, producer, idle_link);
    if (producer && producer->position < fresh.position) {
        daemon_forget(resident->daemon, producer);
        producer = NULL;
    }
    producer = producer ?: daemon_admit(resident->daemon, &fresh);
    /* Its position must outlast every repeat of the event, whatever the node's expiry is. */
    producer->expires_at =
        host->time.now + MAX(host->options->producer_expiry_ms * MILLISECOND, 2 * SEND_PATIENCE);
    TAILQ_INSERT_TAIL(&resident->idle, producer, idle_link);
    inlets_watch_expiry(resident);
    return producer;
}

void injection_deliver(struct resident *resident, struct order *order)
{
    struct daemon *daemon = resident->daemon;
    struct reader record = reader_of(order->data.data, order->data.length);

    if (!takes_input(resident, order))
        return;
    struct producer *producer = claim(resident, order);
    if (!producer) {
        error_format(&order->error, -EBUSY, "'%s' is at its max_producers", daemon->spec.name);
        return;
    }
    resident_stir(resident);
    if (producer->position >= order->event.sequence) {
        resident->host->counters.events_duplicate++;
        return;
    }
    daemon->intake = resident_intake(resident, false);
    if (poison_clear_bytes(resident, producer, record))
        daemon_process(daemon, producer, &record, SIZE_MAX, resident->host->time.wall);
    else
        poison_skip_event(resident, producer, &record);
    resident->host->counters.events++;
    if (daemon->crash.signal) {
        resident_freeze(resident);
        error_format(&order->error, -EBUSY, "'%s' has crashed", daemon->spec.name);
    }
}
