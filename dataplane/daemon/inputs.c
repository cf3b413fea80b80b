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
    INPUT_SKIP_EVENT, /* producer */
    INPUT_SKIP_TIMER, /* timer */
    INPUT_READER,  /* reader, then its entry unless it has gone. The daemon itself is unchanged */
    INPUT_CONTROL, /* its type, then u64 grace and u64 level */
    INPUT_MUTED_EVENTS, /* as INPUT_EVENTS */
};

/* Type, subject, time, and then the position and chain hash that the input led to. */
#define INPUT_HEADER_SIZE 33

#define LEVEL_STEPS 65536
#define RETRY_TRIES 3
#define PREVIEW_EVENTS 16
#define PREVIEW_FROM_BYTES MIB /* of managed state. Less than that stays in the cache */

static void record(struct daemon *daemon, enum input_type type, uint64_t subject, const void *tail,
                   size_t tail_length)
{
    if (LIKELY(!daemon->inputs))
        return;
    size_t length = INPUT_HEADER_SIZE + tail_length;
    struct writer writer = writer_of(event_log_reserve(&daemon->inputs->records, length), length);
    write_u8(&writer, (uint8_t)type);
    write_u64(&writer, subject);
    write_u64(&writer, daemon->time);
    write_u64(&writer, daemon->position);
    write_u64(&writer, event_log_hash(&daemon->outputs));
    write_bytes(&writer, tail, tail_length);
    daemon->inputs->records.head.sequence++;
}

static void begin_input(struct daemon *daemon, uint64_t wall)
{
    daemon->time = MAX(daemon->time, wall);
    daemon->callback = CALLBACK_INPUT;
    daemon->emit_budget = MESH_EMIT_BUDGET;
}

static void end_input(struct daemon *daemon)
{
    daemon->callback = CALLBACK_OTHER;
    daemon->emit_budget = 0;
}

__attribute__((cold)) static void count_error(struct daemon *daemon, int status)
{
    daemon->errors++;
    if (powerof2(daemon->errors)) /* so that a daemon that always fails cannot flood the log */
        log_warning("daemon '%s' failed on an input, %" PRIu64 " times so far: %s",
                    daemon->spec.name, daemon->errors, daemon_failure(daemon, status));
    daemon_note_failure(daemon, NULL);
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

static int call_timer(struct daemon *daemon, void *timer)
{
    return daemon->spec.kind->on_timer(&daemon->context, daemon->state, *(unsigned *)timer);
}

void daemon_fire(struct daemon *daemon, unsigned timer, uint64_t wall)
{
    uint64_t deadline = daemon->timers[timer];

    daemon->timers[timer] = NEVER;
    begin_input(daemon, wall);
    int status = daemon_call(daemon, call_timer, &timer);
    end_input(daemon);
    if (daemon->crash.signal) {
        daemon->crash.sequence = deadline;
        return;
    }
    if (status < 0)
        count_error(daemon, status);
    daemon->position++;
    daemon->timers_fired++;
    record(daemon, INPUT_TIMER, timer, NULL, 0);
}

static int call_control(struct daemon *daemon, void *control)
{
    return daemon->spec.kind->on_control(&daemon->context, daemon->state, control);
}

void daemon_control(struct daemon *daemon, struct mesh_control *control, uint64_t wall)
{
    enum mesh_control_type type = control->type;
    WRITER_ON_STACK(tail, 16);

    /* The level travels as a fraction, so that a replay sees the same bits. */
    uint64_t level = (uint64_t)(control->level * LEVEL_STEPS);
    control->level = (double)level / LEVEL_STEPS;
    control->size = sizeof(*control);
    write_u64(&tail, control->grace_ms);
    write_u64(&tail, level);
    if (type == MESH_CONTROL_DRAIN_START || type == MESH_CONTROL_DRAIN_FINISH)
        daemon->told ^= TOLD_DRAIN;
    else if (type != MESH_CONTROL_SHUTDOWN)
        daemon->told ^= TOLD_BACKPRESSURE;
    begin_input(daemon, wall);
    int status = daemon_call(daemon, call_control, control);
    end_input(daemon);
    if (daemon->crash.signal)
        return;
    if (status < 0)
        count_error(daemon, status);
    daemon->position++;
    record(daemon, INPUT_CONTROL, type, tail.start, tail.length);
}

static void replay_control(struct daemon *daemon, uint64_t type, uint64_t time, struct reader *tail)
{
    struct mesh_control control = {.type = (enum mesh_control_type)type,
                                   .grace_ms = read_u64(tail)};

    control.level = (double)(read_u64(tail) % (LEVEL_STEPS + 1)) / LEVEL_STEPS;
    daemon_control(daemon, &control, time);
}

void daemon_skip_event(struct daemon *daemon, struct producer *producer)
{
    producer->position++;
    daemon->position++;
    daemon->events++;
    daemon->errors++;
    record(daemon, INPUT_SKIP_EVENT, producer->id, NULL, 0);
}

void daemon_skip_timer(struct daemon *daemon, unsigned timer)
{
    daemon->timers[timer] = NEVER;
    daemon->position++;
    daemon->errors++;
    record(daemon, INPUT_SKIP_TIMER, timer, NULL, 0);
}

void daemon_log_reader(struct daemon *daemon, uint64_t id, const uint8_t entry[READER_WIRE_SIZE])
{
    record(daemon, INPUT_READER, id, entry, entry ? READER_WIRE_SIZE : 0);
}

static void note_reader(struct buffer *readers, uint64_t id, struct reader *entry)
{
    for (size_t at = 0; at + READER_WIRE_SIZE <= readers->length; at += READER_WIRE_SIZE) {
        struct reader known = reader_of(readers->data + at, READER_WIRE_SIZE);
        if (read_u64(&known) != id)
            continue;
        readers->length -= READER_WIRE_SIZE;
        memmove(readers->data + at, readers->data + readers->length, READER_WIRE_SIZE);
    }
    if (entry->left == READER_WIRE_SIZE)
        buffer_append(readers, entry->at, entry->left);
}

static void observe(struct daemon *daemon, struct producer *producer)
{
    event_log_seal(&daemon->outputs);
    daemon->outputs.horizon |= chain_horizon_bits(producer->upstream);
    producer->observed = true;
}

/* One call of daemon_process(). It is outside the guard, so a crash leaves it to be read. */
struct run {
    struct producer *producer;
    struct reader records;
    size_t most_bytes;
    struct mesh_event event;
    struct mesh_event previewed;
};

/* Shows the kind the next few events, and gives how many bytes of `records` lie beyond them. */
static size_t preview(struct daemon *daemon, struct run *run, struct reader records)
{
    struct mesh_event *event = &run->previewed;
    uint64_t random = daemon->random;

    *event = run->event;
    end_input(daemon);
    daemon->callback = CALLBACK_LOOK;
    for (unsigned i = 0; i < PREVIEW_EVENTS && records.left; i++) {
        event->data = record_read(&records, &event->length);
        if (!event->data || event->length > MESH_OUTPUT_MAX)
            break;
        event->sequence++;
        daemon->spec.kind->preview(&daemon->context, event);
    }
    managed_prefetch(daemon->managed);
    daemon->random = random;
    begin_input(daemon, daemon->time);
    return records.left;
}

/* If the process itself ends in the kind, the trail says on which event. */
static int process_on_probation(struct mesh_context *context, void *state,
                                const struct mesh_event *event)
{
    struct daemon *daemon = CONTAINER_OF(context, struct daemon, context);

    daemon->trail->sequence = event->sequence;
    daemon->trail->origin = daemon->outputs.head.origin;
    int status = daemon->spec.kind->process(context, state, event);
    daemon->trail->origin = 0;
    return status;
}

__attribute__((cold)) static void on_failed_event(struct daemon *daemon,
                                                  const struct mesh_event *event, int status)
{
    const struct mesh_kind *kind = daemon->spec.kind;
    unsigned tries = 1;

    for (; status < 0 && kind->flags & MESH_KIND_RETRY && tries < RETRY_TRIES; tries++) {
        daemon_note_failure(daemon, NULL);
        status = kind->process(&daemon->context, daemon->state, event);
    }
    if (status >= 0)
        return;
    if (daemon->on_failure)
        daemon->on_failure(daemon->owner, event, tries, daemon_failure(daemon, status));
    count_error(daemon, status);
}

/* The path of every event: it must not allocate, copy the event, or look anything up. */
static int process_events(struct daemon *daemon, void *argument)
{
    struct run *run = argument;
    __typeof__(daemon->spec.kind->process) process =
        UNLIKELY(daemon->trail) ? process_on_probation : daemon->spec.kind->process;
    struct producer *producer = run->producer;
    struct mesh_event *event = &run->event;
    const size_t length_max = producer->upstream ? MESH_OUTPUT_MAX : MESH_EVENT_MAX;
    const size_t most_bytes = run->most_bytes;
    const uint64_t start = daemon->outputs.end;
    const size_t budget = daemon->intake == INTAKE_MUTED ? 0 : MESH_EMIT_BUDGET;
    struct reader rest = reader_of(run->records.at, run->records.left);
    bool previews =
        daemon->spec.kind->preview && managed_charge(daemon->managed) >= PREVIEW_FROM_BYTES;
    size_t unseen = previews ? rest.left : 0;
    int refusal = 0;

    while (rest.left && daemon->outputs.end - start < most_bytes) {
        struct reader next = rest;
        if (UNLIKELY(rest.left <= unseen))
            unseen = preview(daemon, run, rest);
        event->data = record_read(&next, &event->length);
        if (UNLIKELY(!event->data || event->length > length_max)) {
            refusal = event->data ? -EMSGSIZE : -EPROTO;
            break;
        }
        if (UNLIKELY(producer->upstream && !producer->observed))
            observe(daemon, producer);
        rest = next;
        event->sequence++;
        daemon->emit_budget = budget;
        int status = process(&daemon->context, daemon->state, event);
        if (UNLIKELY(status < 0))
            on_failed_event(daemon, event, status);
        if (UNLIKELY(daemon->holds_back) && daemon->intake == INTAKE_UNTIL_HELD)
            break;
    }
    reader_set(&run->records, rest.at, rest.left);
    return refusal;
}

/* Before end_input(), while `callback` still says where the kind was. */
__attribute__((cold)) static void blame(struct daemon *daemon, const struct run *run)
{
    daemon->crash.producer = producer_suspect_id(run->producer);
    daemon->crash.sequence =
        daemon->callback == CALLBACK_LOOK ? run->previewed.sequence : run->event.sequence;
    if (daemon->trail)
        daemon->trail->origin = 0;
}

int daemon_process(struct daemon *daemon, struct producer *producer, struct reader *records,
                   size_t most_bytes, uint64_t wall)
{
    struct run run;

    run.producer = producer;
    run.most_bytes = most_bytes;
    run.event = (struct mesh_event){sizeof(run.event), .producer = producer->id,
                                    .sequence = producer->position, .origin = producer->upstream};
    reader_set(&run.records, records->at, records->left);
    if (UNLIKELY(daemon->trail))
        daemon->trail->producer = producer_suspect_id(producer);
    begin_input(daemon, wall);
    int status = daemon_call(daemon, process_events, &run);
    if (UNLIKELY(daemon->crash.signal)) {
        blame(daemon, &run);
        end_input(daemon);
        return status;
    }
    end_input(daemon);
    daemon->position += run.event.sequence - producer->position;
    daemon->events += run.event.sequence - producer->position;
    producer->position = run.event.sequence;
    record(daemon, daemon->intake == INTAKE_MUTED ? INPUT_MUTED_EVENTS : INPUT_EVENTS, producer->id,
           records->at, records->left - run.records.left);
    reader_set(records, run.records.at, run.records.left);
    return status;
}

static int apply(struct daemon *daemon, enum input_type type, uint64_t subject, uint64_t time,
                 struct reader *tail)
{
    struct producer *producer = map_get(&daemon->producers, subject);
    bool is_timer = subject < MESH_TIMERS_MAX && daemon->spec.kind->on_timer;

    daemon->intake = type == INPUT_MUTED_EVENTS ? INTAKE_MUTED : INTAKE_ALL;
    if ((type == INPUT_EVENTS || type == INPUT_MUTED_EVENTS) && producer)
        return daemon_process(daemon, producer, tail, SIZE_MAX, time);
    if (type == INPUT_TIMER && is_timer)
        daemon_fire(daemon, (unsigned)subject, time);
    else if (type == INPUT_SKIP_TIMER && is_timer)
        daemon_skip_timer(daemon, (unsigned)subject);
    else if (type == INPUT_FORGET && producer)
        daemon_forget(daemon, producer);
    else if (type == INPUT_SKIP_EVENT && producer)
        daemon_skip_event(daemon, producer);
    else if (type == INPUT_CONTROL && daemon->spec.kind->on_control)
        replay_control(daemon, subject, time, tail);
    else if (type == INPUT_READER)
        note_reader(&daemon->readers, subject, tail);
    else if (type != INPUT_ADMIT || !producer_read(tail, daemon))
        return -EPROTO;
    return 0;
}

struct input {
    enum input_type type;
    uint64_t subject;
    uint64_t time;
    uint64_t position;
    uint64_t hash;
    struct reader tail;
};

static bool input_read(struct reader *records, struct input *input)
{
    size_t length;
    const uint8_t *data = record_read(records, &length);

    input->tail = reader_of(data, data ? length : 0);
    input->type = (enum input_type)read_u8(&input->tail);
    input->subject = read_u64(&input->tail);
    input->time = read_u64(&input->tail);
    input->position = read_u64(&input->tail);
    input->hash = read_u64(&input->tail);
    return !input->tail.failed;
}

uint64_t inputs_last_position(const struct batch *batch)
{
    struct reader records = batch->records;
    struct input input = {0};

    while (records.left && input_read(&records, &input))
        continue;
    return input.position;
}

int daemon_replay_next(struct daemon *daemon, struct reader *records, struct error *error)
{
    struct input input;
    bool applied = input_read(records, &input) &&
                   apply(daemon, input.type, input.subject, input.time, &input.tail) == 0;

    if (daemon->crash.signal)
        return FAIL(error, -EFAULT, "its kind failed in replay: %s",
                    daemon_failure(daemon, -EFAULT));
    if (!applied || input.tail.failed || daemon->position != input.position)
        return FAIL(error, -EPROTO, "the input log is malformed");
    if (event_log_hash(&daemon->outputs) != input.hash)
        return FAIL(error, -EILSEQ,
                    "it is not deterministic: by input %" PRIu64 ", replay gave other outputs "
                    "than the original did. Fix the kind '%s', or give it the flag "
                    "MESH_KIND_NONDETERMINISTIC",
                    daemon->position, daemon->spec.kind->name);
    return 0;
}
