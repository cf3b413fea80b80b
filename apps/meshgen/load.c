#include "apps/meshgen/load.h"

#include <stdio.h>

#include "common/heap.h"

#define EVENTS_PER_TURN 1024
#define MARKS_MAX 65536
#define DRAIN_MS 30000

/* The events up to `sequence` were published, or the first of them was due, at `time`. */
struct mark {
    uint64_t sequence;
    uint64_t time;
};

struct load {
    const struct load_options *options;
    struct load_result *result;
    struct error *error;
    struct mesh_client *client;
    struct mesh_producer *producer;
    struct mesh_subscriber *subscriber;
    uint8_t *payload;

    uint64_t started_at;
    uint64_t warm_at;
    uint64_t timed; /* events whose latency is counted, or was of the warm-up */
    uint64_t oldest_mark;
    uint64_t next_mark;
    struct mark marks[MARKS_MAX];

    char expected[32]; /* the counter's next output */
    size_t expected_length;
};

static int fail(struct load *load, int status)
{
    return FAIL(load->error, status, "%s",
                status == -EAGAIN ? "the daemon has not answered for 30 s" : mesh_last_error());
}

/* How many events may be published now, and since when the first of them is due. */
static uint64_t allowance(const struct load *load, uint64_t now, uint64_t *due_at)
{
    const struct load_options *options = load->options;
    uint64_t sent = load->result->events;
    uint64_t most = sent + EVENTS_PER_TURN;

    *due_at = now;
    if (load->next_mark - load->oldest_mark == MARKS_MAX)
        return 0;
    if (options->events)
        most = MIN(most, options->events);
    if (options->window)
        most = MIN(most, mesh_acknowledged(load->producer) + options->window);
    if (options->rate) {
        /* Timing from the schedule keeps a stall from hiding the events that it delayed. */
        most = MIN(most, 1 + (uint64_t)((unsigned __int128)(now - load->started_at) *
                                        options->rate / SECOND));
        *due_at = load->started_at + (uint64_t)((unsigned __int128)sent * SECOND / options->rate);
    }
    return most - MIN(most, sent);
}

static int publish(struct load *load, uint64_t now)
{
    struct load_result *result = load->result;
    uint64_t before = result->events;
    uint64_t due_at;
    int status = 0;

    for (uint64_t left = allowance(load, now, &due_at); left > 0 && status == 0; left--) {
        memcpy(load->payload, &result->events, sizeof(result->events));
        status = mesh_publish(load->producer, load->payload, load->options->size, MESH_MORE, 0);
        result->events += status == 0;
    }
    if (result->events > before)
        load->marks[load->next_mark++ % MARKS_MAX] = (struct mark){result->events, due_at};
    return status < 0 && status != -EAGAIN ? fail(load, status) : 0;
}

static void time_acknowledgements(struct load *load, uint64_t now)
{
    uint64_t acknowledged = mesh_acknowledged(load->producer);

    while (load->timed < acknowledged) {
        const struct mark *mark = &load->marks[load->oldest_mark % MARKS_MAX];
        uint64_t count = MIN(mark->sequence, acknowledged) - load->timed;
        if (mark->time >= load->warm_at)
            histogram_add(&load->result->latency, now - mark->time, count);
        load->timed += count;
        load->oldest_mark += load->timed == mark->sequence;
    }
}

static void expect_count(struct load *load, uint64_t count)
{
    load->expected_length =
        (size_t)snprintf(load->expected, sizeof(load->expected), "count=%" PRIu64, count);
}

static bool is_next_count(struct load *load, const struct mesh_output *output)
{
    if (UNLIKELY(load->expected_length == 0))
        expect_count(load, output->link.sequence);
    if (UNLIKELY(output->length != load->expected_length ||
                 memcmp(output->data, load->expected, output->length) != 0))
        return false;
    /* Counting in decimal text keeps this check from being what limits the rate. */
    char *digit = load->expected + load->expected_length - 1;
    for (; *digit == '9'; digit--)
        *digit = '0';
    if (UNLIKELY(*digit == '='))
        expect_count(load, output->link.sequence + 1);
    else
        ++*digit;
    return true;
}

static int read_output(struct load *load, int timeout_ms)
{
    struct mesh_output output = {.size = sizeof(output)};
    int status = mesh_receive(load->subscriber, &output, timeout_ms);

    if (UNLIKELY(status < 0))
        return status == -EAGAIN && timeout_ms == 0 ? status : fail(load, status);
    if (UNLIKELY(output.missed || (load->options->check_counter && !is_next_count(load, &output))))
        return FAIL(load->error, -EBADMSG, "output %" PRIu64 " is not the one that was due",
                    output.link.sequence);
    load->result->outputs++;
    return 0;
}

static int read_outputs(struct load *load)
{
    int status = 0;

    if (!load->subscriber)
        mesh_client_poll(load->client, 0);
    for (unsigned i = 0; load->subscriber && status == 0 && i < 2 * EVENTS_PER_TURN; i++)
        status = read_output(load, 0);
    return status == -EAGAIN ? 0 : status;
}

static int drain(struct load *load)
{
    uint64_t deadline = clock_now() + DRAIN_MS * MILLISECOND;
    int status = 0;

    /* Outputs are read meanwhile, since unread ones would hold the daemon back. */
    while (status == 0 && (status = mesh_flush(load->producer, 0)) == -EAGAIN &&
           clock_now() < deadline) {
        if ((status = read_outputs(load)) < 0)
            return status;
        time_acknowledgements(load, clock_now());
    }
    if (status < 0)
        return fail(load, status);
    time_acknowledgements(load, clock_now());
    while (status == 0 && load->options->awaits_each &&
           load->result->outputs < load->result->events)
        status = read_output(load, DRAIN_MS);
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

    load->options = options;
    load->result = result;
    load->error = error;
    load->client = client;
    load->payload = heap_zeroed(options->size + sizeof(uint64_t));
    int status = mesh_producer_open(client, options->daemon, &load->producer);
    if (status == 0 && options->subscribe)
        status = mesh_subscriber_open(client, options->daemon, MESH_FROM_NEXT, MESH_LOSSLESS,
                                      &load->subscriber);
    status = status < 0 ? fail(load, status) : generate(load);
    mesh_subscriber_close(load->subscriber);
    mesh_producer_close(load->producer);
    free(load->payload);
    free(load);
    return status;
}
