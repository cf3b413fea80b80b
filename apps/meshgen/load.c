#include "apps/meshgen/load.h"

#include "apps/meshgen/target.h"
#include "client/producer.h"
#include "common/heap.h"

#define EVENTS_PER_TURN 1024
#define BYTES_PER_TURN (60 * KIB) /* less than makes a producer step by itself */
#define BURST_EVENTS 128
#define BURST_OUTPUTS 512
#define BURST_BYTES (8 * KIB)
#define MARKS_MAX 65536
#define DRAIN_MS 30000
/* For all the daemons together, as one producer's credit is for one. */
#define SHARED_WINDOW_BYTES FLOW_CREDIT

/* The target's events up to `sequence` were published, or the first of them was due, at `time`. */
struct mark {
    struct target *target;
    uint64_t sequence;
    uint64_t count; /* of those that are yet to be acknowledged */
    uint64_t time;
};

struct load {
    const struct load_options *options;
    struct load_result *result;
    struct error *error;
    struct mesh_client *client;
    struct target *targets;
    size_t target_count;
    struct target *next_target;
    uint8_t *payloads;
    struct mesh_bytes events[BURST_EVENTS];
    size_t burst; /* how many of those there are */
    uint64_t window;
    uint64_t per_turn;

    uint64_t started_at;
    uint64_t warm_at;
    uint64_t acknowledged;
    uint64_t oldest_mark; /* that is not acknowledged */
    uint64_t unread_mark; /* the oldest whose outputs are awaited. With one target, it is unused */
    uint64_t next_mark;
    struct mark marks[MARKS_MAX];
};

static int fail(struct load *load, int status)
{
    return FAIL(load->error, status, "%s",
                status == -EAGAIN ? "the daemon has not answered for 30 s" : mesh_last_error());
}

static bool reads_by_marks(const struct load *load)
{
    return load->target_count > 1 && load->options->subscribe;
}

static bool has_free_mark(const struct load *load)
{
    return load->next_mark - load->oldest_mark < MARKS_MAX &&
           (!reads_by_marks(load) || load->next_mark - load->unread_mark < MARKS_MAX);
}

/* How many events may be published now. */
static uint64_t allowance(const struct load *load, uint64_t now)
{
    const struct load_options *options = load->options;
    uint64_t sent = load->result->events;
    uint64_t most = sent + load->per_turn;

    if (options->events)
        most = MIN(most, options->events);
    if (load->window)
        most = MIN(most, load->acknowledged + load->window);
    if (options->rate)
        most = MIN(most, 1 + (uint64_t)((unsigned __int128)(now - load->started_at) *
                                        options->rate / SECOND));
    return most - MIN(most, sent);
}

/* Timing from the schedule keeps a stall from hiding the events that it delayed. */
static uint64_t due_at(const struct load *load, uint64_t now)
{
    uint64_t rate = load->options->rate;

    return rate ? load->started_at +
                      (uint64_t)((unsigned __int128)load->result->events * SECOND / rate)
                : now;
}

/* Each event starts with its number. Gives how many were published, or an error. */
static int publish_burst(struct load *load, struct mesh_producer *producer, uint64_t first,
                         size_t count)
{
    const size_t stride = MAX(load->options->size, sizeof(first));
    uint8_t *payload = load->payloads;
    int sent = 0;

    for (uint64_t number = first; number < first + count; number++, payload += stride)
        memcpy(payload, &number, sizeof(number));
    if (!load->options->singly)
        return mesh_publish_many(producer, load->events, count, MESH_MORE, 0);
    for (; (size_t)sent < count; sent++) {
        int status = mesh_publish(producer, load->events[sent].data, load->events[sent].length,
                                  MESH_MORE, 0);
        if (status < 0)
            return sent ?: status;
        event_log_seal(&producer->queue);
    }
    return sent;
}

static int publish_batch(struct load *load, uint64_t count, uint64_t now)
{
    struct target *target = load->next_target;
    uint64_t sent = 0;
    int status = 0;

    while (sent < count && status == 0) {
        int published = publish_burst(load, target->producer, load->result->events + sent,
                                      MIN(count - sent, load->burst));
        sent += (unsigned)MAX(published, 0);
        status = MIN(published, 0);
    }
    if (sent == 0)
        return status;
    target->events += sent;
    load->marks[load->next_mark++ % MARKS_MAX] =
        (struct mark){target, target->events, sent, due_at(load, now)};
    load->result->events += sent;
    if (++load->next_target == load->targets + load->target_count)
        load->next_target = load->targets;
    return status;
}

static int publish(struct load *load, uint64_t now)
{
    uint64_t end = load->result->events + allowance(load, now);
    int status = 0;

    while (status == 0 && load->result->events < end && has_free_mark(load))
        status = publish_batch(load, MIN(end - load->result->events, load->options->batch), now);
    return status < 0 && status != -EAGAIN ? fail(load, status) : 0;
}

static void time_acknowledgements(struct load *load, uint64_t now)
{
    for (; load->oldest_mark < load->next_mark; load->oldest_mark++) {
        struct mark *mark = &load->marks[load->oldest_mark % MARKS_MAX];
        uint64_t waiting =
            mark->sequence - MIN(mesh_acknowledged(mark->target->producer), mark->sequence);
        uint64_t count = mark->count - MIN(waiting, mark->count);
        if (count && mark->time >= load->warm_at)
            histogram_add(&load->result->latency, now - mark->time, count);
        load->acknowledged += count;
        mark->count -= count;
        if (mark->count)
            return;
    }
}

static int check_outputs(struct load *load, struct target *target,
                         const struct mesh_output *outputs, size_t count)
{
    size_t good = outputs->missed                ? 0
                  : load->options->check_counter ? target_match_counts(target, outputs, count)
                                                 : count;

    if (good < count)
        return FAIL(load->error, -EBADMSG, "output %" PRIu64 " is not the one that was due",
                    outputs[good].link.sequence);
    target->outputs += count;
    load->result->outputs += count;
    return 0;
}

/* Until the target has given `until` outputs. */
static int read_target(struct load *load, struct target *target, uint64_t until, int timeout_ms)
{
    struct mesh_output outputs[BURST_OUTPUTS];
    int status = 0;

    outputs->size = sizeof(*outputs);
    while (status == 0 && target->outputs < until) {
        int count = mesh_receive_many(target->subscriber, outputs,
                                      MIN(until - target->outputs, BURST_OUTPUTS), timeout_ms);
        if (count < 0)
            return count == -EAGAIN && timeout_ms == 0 ? count : fail(load, count);
        status = check_outputs(load, target, outputs, (size_t)count);
    }
    return status;
}

/* Steps the client at least once. */
static int read_outputs(struct load *load)
{
    uint64_t most = load->result->outputs + 2 * EVENTS_PER_TURN;
    uint64_t steps = load->client->steps;
    int status = 0;

    if (load->options->subscribe && !reads_by_marks(load))
        status =
            read_target(load, load->targets,
                        load->options->awaits_each ? MIN(most, load->result->events) : most, 0);
    while (reads_by_marks(load) && status == 0 && load->unread_mark < load->next_mark &&
           load->result->outputs < most) {
        const struct mark *mark = &load->marks[load->unread_mark % MARKS_MAX];
        status = read_target(load, mark->target, mark->sequence, 0);
        load->unread_mark += status == 0;
    }
    if (load->client->steps == steps)
        client_step(load->client);
    return status == -EAGAIN ? 0 : status;
}

static int drain(struct load *load)
{
    uint64_t deadline = clock_now() + DRAIN_MS * MILLISECOND;
    int status = 0;

    /* Outputs are read meanwhile, since unread ones would hold the daemon back. */
    while (load->oldest_mark < load->next_mark) {
        status = mesh_flush(load->marks[load->oldest_mark % MARKS_MAX].target->producer, 0);
        if (status < 0 && (status != -EAGAIN || clock_now() >= deadline))
            return fail(load, status);
        if ((status = read_outputs(load)) < 0)
            return status;
        time_acknowledgements(load, clock_now());
    }
    for (size_t i = 0; status == 0 && load->options->awaits_each && i < load->target_count; i++)
        status = read_target(load, &load->targets[i], load->targets[i].events, DRAIN_MS);
    return status < 0 ? status : read_outputs(load);
}

static int generate(struct load *load)
{
    const struct load_options *options = load->options;
    struct load_result *result = load->result;
    uint64_t now = load->started_at = clock_now();
    uint64_t warm_events = 0;
    int status = 0;

    load->warm_at = now + options->warmup_ms * MILLISECOND;
    uint64_t end = load->warm_at + options->duration_ms * MILLISECOND;
    while (status == 0 && now < end && (!options->events || result->events < options->events)) {
        if ((status = publish(load, now)) == 0)
            status = read_outputs(load);
        if (now < load->warm_at)
            warm_events = result->events;
        now = clock_now();
        time_acknowledgements(load, now);
    }
    if (status == 0)
        status = drain(load);
    now = clock_now();
    result->measured_events = result->events - warm_events;
    result->measured_time = now - MIN(now - 1, load->warm_at);
    return status;
}

int load_run(struct mesh_client *client, const struct load_options *options,
             struct load_result *result, struct error *error)
{
    struct load *load = NEW(struct load);
    size_t record_size = RECORD_HEADER_SIZE + options->size;

    load->options = options;
    load->result = result;
    load->error = error;
    load->client = client;
    load->target_count = options->daemons ?: 1;
    load->next_target = load->targets = heap_zeroed(load->target_count * sizeof(struct target));
    size_t stride = MAX(options->size, sizeof(uint64_t));
    load->burst = MIN(howmany(BURST_BYTES, stride), BURST_EVENTS);
    load->payloads = heap_aligned(load->burst * stride);
    for (size_t i = 0; i < load->burst; i++)
        load->events[i] = (struct mesh_bytes){load->payloads + i * stride, options->size};
    client->lane.sends_singly = options->singly;
    load->window = options->window ?: options->daemons ? 1 + SHARED_WINDOW_BYTES / record_size : 0;
    load->per_turn =
        options->singly ? BURST_MAX : MIN(EVENTS_PER_TURN, 1 + BYTES_PER_TURN / record_size);
    int status = targets_open(load->targets, load->target_count, client, options);
    status = status < 0 ? fail(load, status) : generate(load);
    targets_close(load->targets, load->target_count);
    free(load->targets);
    free(load->payloads);
    free(load);
    return status;
}
