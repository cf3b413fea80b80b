#include "dataplane/daemon/inspect.h"

void inspect_daemons(const struct host *host, struct order *order)
{
    struct daemon_status *statuses = ORDER_ITEMS(order, struct daemon_status);

    for (size_t i = 0; i < ORDER_ITEM_COUNT(order, struct daemon_status); i++) {
        const struct resident *resident = map_get(&host->residents, statuses[i].origin);
        if (resident)
            resident_inspect(resident, &statuses[i]);
    }
}

void inspect_horizon(const struct daemon *daemon, struct order *order)
{
    MAP_FOREACH(struct producer, producer, &daemon->producers) {
        struct horizon_entry entry = {producer->upstream, producer->position};
        if (producer->observed && ORDER_ITEM_COUNT(order, entry) < HORIZON_SHOWN_MAX)
            buffer_append(&order->data, &entry, sizeof(entry));
    }
}

/* The parent hash of the output after `sequence`, which the ring has. */
static uint64_t hash_after(struct event_log *outputs, uint64_t sequence)
{
    struct log_cursor cursor = event_log_seek(outputs, sequence + 1);
    struct batch batch;
    size_t length;

    if (!event_log_next(outputs, &cursor, &batch))
        return outputs->head.hash;
    struct chain chain = {outputs->head.origin, batch.first - 1, batch.parent_hash};
    while (chain.sequence < sequence) {
        const uint8_t *data = record_read(&batch.records, &length);
        chain_extend(&chain, batch.horizon, data, length);
    }
    return chain.hash;
}

void inspect_chain(struct daemon *daemon, struct order *order)
{
    struct event_log *outputs = &daemon->outputs;
    uint64_t oldest = event_log_oldest(outputs);
    uint64_t to = order->range.to = order->range.to ?: outputs->head.sequence;
    /* The oldest outputs of a ring that is filling up may be gone before they can be read. */
    bool is_filling = 2 * event_log_size(outputs) > daemon->spec.ring_bytes && to > oldest;
    uint64_t from = order->range.from = order->range.from
                                            ?: is_filling ? to - (to - oldest) / 4
                                                          : oldest;

    if (from < oldest || to > outputs->head.sequence || from > to + 1) {
        error_format(&order->error, -ENOENT,
                     "'%s' has outputs %" PRIu64 " to %" PRIu64 " in its ring, and not %" PRIu64
                     " to %" PRIu64,
                     daemon->spec.name, oldest, outputs->head.sequence, from, to);
        return;
    }
    order->range.from_hash = hash_after(outputs, from - 1);
    order->range.to_hash = hash_after(outputs, to);
}

void inspect_counters(struct host *host, struct order *order)
{
    buffer_append(&order->data, &host->counters, sizeof(host->counters));
    for (uint32_t i = 0; i < host->lane.sessions.capacity; i++) {
        const struct map_slot *slot = &host->lane.sessions.slots[i];
        struct path_status status = {.session = slot->key};
        const struct connection *connection;
        if (!slot->value)
            continue;
        for (unsigned lane = 0; (connection = lane_connection(&host->lane, slot->key, lane));
             lane++)
            status.packet_size = MAX(status.packet_size, connection->probe.size);
        buffer_append(&order->data, &status, sizeof(status));
    }
}

void inspect_busiest(struct host *host, struct order *order)
{
    struct daemon_load busiest[BUSIEST_MAX + 1];
    size_t count = 0;
    double total = 0;

    MAP_FOREACH(struct resident, resident, &host->residents) {
        struct daemon_load load = {resident_origin(resident), (double)resident->busy};
        size_t place = count;
        if (!resident->busy)
            continue;
        for (; place > 0 && busiest[place - 1].share < load.share; place--)
            busiest[place] = busiest[place - 1];
        busiest[place] = load;
        count = MIN(count + 1, BUSIEST_MAX);
        total += load.share;
        resident->busy = 0;
    }
    for (size_t i = 0; i < count; i++)
        busiest[i].share /= total;
    buffer_append(&order->data, busiest, count * sizeof(busiest[0]));
}

/* An empty listing would pass for a daemon that remembers nothing. */
static int check_readable(const struct daemon *daemon, struct error *error)
{
    if (daemon->managed || !daemon->spec.kind->snapshot)
        return 0;
    return FAIL(error, -ENOSYS,
                "'%s' has no managed state: only its kind, '%s', can read its state",
                daemon->spec.name, daemon->spec.kind->name);
}

void inspect_key(const struct daemon *daemon, struct order *order)
{
    const struct record *record =
        daemon->managed ? managed_get(daemon->managed, order->data.data, order->data.length) : NULL;

    order->data.length = 0;
    if (record)
        buffer_append(&order->data, record_value(record), record->value_length);
    else if (check_readable(daemon, &order->error) == 0)
        error_format(&order->error, -ENOENT, "the managed state of '%s' has no such key",
                     daemon->spec.name);
}

void inspect_entries(const struct daemon *daemon, struct order *order)
{
    const struct record *record;

    if (check_readable(daemon, &order->error) < 0)
        return;
    while (daemon->managed && ORDER_ITEM_COUNT(order, struct state_entry) < STATE_PAGE_ENTRIES &&
           (record = managed_next(daemon->managed, &order->listing))) {
        struct state_entry entry = {record->key_length, record->value_length, {0}, {0}};
        memcpy(entry.key, record->key, MIN(entry.key_length, STATE_SHOWN_MAX));
        memcpy(entry.value, record_value(record), MIN(entry.value_length, STATE_SHOWN_MAX));
        buffer_append(&order->data, &entry, sizeof(entry));
    }
}
