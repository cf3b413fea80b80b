/*
 * Every kind of input: applying it, recording it, and replaying the record. Replay calls the same
 * functions as live input does, so the two cannot drift apart.
 */
#include "common/heap.h"
#include "common/log.h"
#include "dataplane/daemon/daemon.h"

enum input_type {
    INPUT_EVENTS = 1, /* producer, then records */
    INPUT_TIMER,      /* timer */
    INPUT_ADMIT,      /* producer, then its entry as in a snapshot */
    INPUT_FORGET,     /* producer */
};

/* Type, subject, time, and then the position and chain hash that the input led to. */
#define INPUT_HEADER_SIZE 33

#define PREVIEW_EVENTS 16
#define PREVIEW_FROM_BYTES MIB /* of managed state. Less than that stays in the cache */

static void record(struct daemon *daemon, enum input_type type, uint64_t subject, const void *tail,
                   size_t tail_length)
{
    if (LIKELY(!daemon->inputs))
        return;
    size_t length = INPUT_HEADER_SIZE + tail_length;
    struct writer writer = writer_of(event_log_reserve(daemon->inputs, length), length);
    write_u8(&writer, (uint8_t)type);
    write_u64(&writer, subject);
    write_u64(&writer, daemon->time);
    write_u64(&writer, daemon->position);
    write_u64(&writer, daemon->outputs.head.hash);
    write_bytes(&writer, tail, tail_length);
    daemon->inputs->head.sequence++;
}

static void begin_input(struct daemon *daemon, uint64_t wall)
{
    daemon->time = MAX(daemon->time, wall);
    daemon->in_input = true;
    daemon->emit_budget = MESH_EMIT_BUDGET;
}

static void end_input(struct daemon *daemon)
{
    daemon->in_input = false;
    daemon->emit_budget = 0;
}

__attribute__((cold)) static void count_error(struct daemon *daemon, int status)
{
    daemon->errors++;
    if (powerof2(daemon->errors)) /* so that a daemon that always fails cannot flood the log */
        log_warning("daemon '%s' failed on an input, %" PRIu64 " times so far: %s",
                    daemon->spec.name, daemon->errors, daemon_failure(daemon, status));
    daemon->failure[0] = '\0';
}

struct producer *daemon_admit(struct daemon *daemon, const struct producer *state)
{
    struct producer *producer = heap_copy(state, sizeof(*state));
    WRITER_ON_STACK(tail, PRODUCER_WIRE_SIZE);

    map_put(&daemon->producers, producer->id, producer);
    daemon->position++;
    producer_write(&tail, producer);
    record(daemon, INPUT_ADMIT, producer->id, tail.start, tail.length);
    return producer;
}

void daemon_forget(struct daemon *daemon, struct producer *producer)
{
    daemon->position++;
    record(daemon, INPUT_FORGET, producer->id, NULL, 0);
    map_remove(&daemon->producers, producer->id);
    free(producer);
}

void daemon_fire(struct daemon *daemon, unsigned timer, uint64_t wall)
{
    daemon->timers[timer] = NEVER;
    begin_input(daemon, wall);
    int status = daemon->spec.kind->on_timer(&daemon->context, daemon->state, timer);
    end_input(daemon);
    if (status < 0)
        count_error(daemon, status);
    daemon->position++;
    daemon->timers_fired++;
    record(daemon, INPUT_TIMER, timer, NULL, 0);
}

static void observe(struct daemon *daemon, struct producer *producer)
{
    event_log_seal(&daemon->outputs);
    daemon->outputs.horizon |= chain_horizon_bits(producer->upstream);
    producer->observed = true;
}

/* Shows the kind the next few events, and gives how many bytes of `records` lie beyond them. */
static size_t preview(struct daemon *daemon, struct mesh_event event, struct reader records)
{
    uint64_t random = daemon->random;

    end_input(daemon);
    daemon->in_preview = true;
    for (unsigned i = 0; i < PREVIEW_EVENTS && records.left; i++) {
        event.data = record_read(&records, &event.length);
        if (!event.data || event.length > MESH_OUTPUT_MAX)
            break;
        event.sequence++;
        daemon->spec.kind->preview(&daemon->context, &event);
    }
    daemon->in_preview = false;
    managed_prefetch(daemon->managed);
    daemon->random = random;
    begin_input(daemon, daemon->time);
    return records.left;
}

/* The path of every event: it must not allocate, copy the event, or look anything up. */
int daemon_process(struct daemon *daemon, struct producer *producer, struct reader *records,
                   size_t most_bytes, uint64_t wall)
{
    __typeof__(daemon->spec.kind->process) process = daemon->spec.kind->process;
    const size_t length_max = producer->upstream ? MESH_OUTPUT_MAX : MESH_EVENT_MAX;
    const uint64_t start = daemon->outputs.end;
    struct mesh_event event = {sizeof(event), .producer = producer->id,
                               .sequence = producer->position, .origin = producer->upstream};
    struct reader rest = *records;
    bool previews =
        daemon->spec.kind->preview && managed_charge(daemon->managed) >= PREVIEW_FROM_BYTES;
    size_t unseen = previews ? rest.left : 0;
    int refusal = 0;

    begin_input(daemon, wall);
    while (rest.left && daemon->outputs.end - start < most_bytes) {
        struct reader next = rest;
        if (UNLIKELY(rest.left <= unseen))
            unseen = preview(daemon, event, rest);
        event.data = record_read(&next, &event.length);
        if (UNLIKELY(!event.data || event.length > length_max)) {
            refusal = event.data ? -EMSGSIZE : -EPROTO;
            break;
        }
        if (UNLIKELY(producer->upstream && !producer->observed))
            observe(daemon, producer);
        rest = next;
        event.sequence++;
        daemon->emit_budget = MESH_EMIT_BUDGET;
        int status = process(&daemon->context, daemon->state, &event);
        if (UNLIKELY(status < 0))
            count_error(daemon, status);
    }
    end_input(daemon);

    daemon->position += event.sequence - producer->position;
    daemon->events += event.sequence - producer->position;
    producer->position = event.sequence;
    record(daemon, INPUT_EVENTS, producer->id, records->at, records->left - rest.left);
    *records = rest;
    return refusal;
}

static int apply(struct daemon *daemon, enum input_type type, uint64_t subject, uint64_t time,
                 struct reader *tail)
{
    struct producer *producer = map_get(&daemon->producers, subject);

    if (type == INPUT_EVENTS && producer)
        return daemon_process(daemon, producer, tail, SIZE_MAX, time);
    if (type == INPUT_TIMER && subject < MESH_TIMERS_MAX && daemon->spec.kind->on_timer) {
        daemon_fire(daemon, (unsigned)subject, time);
    } else if (type == INPUT_FORGET && producer) {
        daemon_forget(daemon, producer);
    } else if (type != INPUT_ADMIT || !producer_read(tail, daemon)) {
        return -EPROTO;
    }
    return 0;
}

int daemon_replay(struct daemon *daemon, struct reader *record)
{
    enum input_type type = (enum input_type)read_u8(record);
    uint64_t subject = read_u64(record);
    uint64_t time = read_u64(record);
    uint64_t position = read_u64(record);
    uint64_t hash = read_u64(record);

    if (record->failed || apply(daemon, type, subject, time, record) < 0 || record->failed ||
        daemon->position != position)
        return -EPROTO;
    return daemon->outputs.head.hash == hash ? 0 : -EILSEQ;
}
