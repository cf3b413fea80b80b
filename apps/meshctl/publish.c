/* meshctl publish: pacing, waiting for input, and the account of what was acknowledged. */
#include "apps/meshctl/publish.h"

#include <ctype.h>
#include <fcntl.h>
#include <meshplane/daemon.h>
#include <unistd.h>

#include "apps/meshctl/print.h"
#include "common/clock.h"
#include "common/file.h"

/* Time lost to a stall is made up by at most this much, so that no long burst follows it. */
#define CATCH_UP_MAX (100 * MILLISECOND)

/* Whether a call did nothing but report that the daemon lost its state, and is to be repeated. */
static bool was_discontinuity(struct publisher *publisher, int result)
{
    if (LIKELY(result != MESH_DISCONTINUITY))
        return false;
    print_warning("%s", mesh_last_error());
    publisher->discontinuities++;
    return true;
}

static int flush(struct publisher *publisher, int timeout_ms)
{
    int result;

    do
        result = mesh_flush(publisher->producer, timeout_ms);
    while (was_discontinuity(publisher, result));
    return result;
}

/* Sends the events that wait for company, and notices a daemon that has gone. */
static int push(struct publisher *publisher)
{
    int result = flush(publisher, 0);
    bool is_throttled = mesh_throttled(publisher->producer);

    if (is_throttled != publisher->is_throttled)
        print_warning("backpressure is %s at the daemon's node", is_throttled ? "on" : "off");
    publisher->is_throttled = is_throttled;
    return result == -EAGAIN ? 0 : cluster_check(publisher->cli, result);
}

ssize_t publisher_read(struct publisher *publisher, void *to, size_t size)
{
    for (;;) {
        struct pollfd input = {.fd = publisher->input, .events = POLLIN};
        int result = push(publisher);
        if (result < 0)
            return result;
        cluster_wait(publisher->cli, &input, 1, NEVER);
        if (!input.revents)
            continue;
        ssize_t got = read(publisher->input, to, size);
        if (got >= 0)
            return got;
        if (errno != EINTR && errno != EAGAIN)
            return file_fail("read", publisher->input_name, &publisher->cli->error);
    }
}

static int pace(struct publisher *publisher)
{
    uint64_t due = publisher->second + publisher->paced * SECOND / publisher->rate;

    if (due > publisher->now)
        publisher->now = clock_now();
    while (due > publisher->now) {
        int result = push(publisher);
        if (result < 0)
            return result;
        cluster_wait(publisher->cli, NULL, 0, due);
        publisher->now = clock_now();
    }
    if (publisher->now - due > CATCH_UP_MAX)
        publisher->second += publisher->now - due - CATCH_UP_MAX;
    if (++publisher->paced == publisher->rate) {
        publisher->paced = 0;
        publisher->second += SECOND;
    }
    return 0;
}

/* A line with fewer fields has an empty key. */
static struct mesh_bytes key_of(const struct publisher *publisher, const char *line, size_t length)
{
    const char *end = line + length;
    const char *start = line;

    if (!publisher->key_field)
        return (struct mesh_bytes){line, length};
    for (uint64_t field = 0; field < publisher->key_field; field++) {
        while (line < end && isblank((unsigned char)*line))
            line++;
        for (start = line; line < end && !isblank((unsigned char)*line);)
            line++;
    }
    return (struct mesh_bytes){start, (size_t)(line - start)};
}

int publisher_send(struct publisher *publisher, const void *data, size_t length)
{
    struct mesh_bytes key = key_of(publisher, data, length);
    int result;

    if (publisher->rate && pace(publisher) < 0)
        return publisher->cli->error.code;
    do
        result = mesh_publish_keyed(publisher->producer, key.data, key.length, data, length,
                                    MESH_MORE, MESH_FOREVER);
    while (was_discontinuity(publisher, result));
    if (UNLIKELY(result < 0))
        return cluster_check(publisher->cli, result);
    publisher->events++;
    publisher->bytes += length;
    return 0;
}

static int publish_all(struct publisher *publisher)
{
    struct cli *cli = publisher->cli;
    uint64_t start = clock_now();

    publisher->second = start;
    publisher->now = start;
    int result =
        argument_given(cli, "--pcap") ? publish_capture(publisher) : publish_lines(publisher);
    /* Even after bad input, so that the user knows exactly where to resume. */
    int flushed = flush(publisher, MESH_FOREVER);
    if (result == 0)
        result = cluster_check(cli, flushed);
    if (result < 0)
        return FAIL(&cli->error, result, "%.320s (events acknowledged: %" PRIu64 "%s)",
                    cli->error.text, mesh_acknowledged(publisher->producer),
                    flushed < 0 ? "; later ones may or may not have taken effect" : "");
    uint64_t duration = MAX(clock_now() - start, 1);
    double rate = (double)publisher->events * (double)SECOND / (double)duration;
    if (cli->json)
        print_json(json_pack("{s:I,s:I,s:f,s:I,s:I}", "events", (json_int_t)publisher->events,
                             "bytes", (json_int_t)publisher->bytes, "duration_ms",
                             (double)duration / (double)MILLISECOND, "events_per_s",
                             (json_int_t)rate, "discontinuities",
                             (json_int_t)publisher->discontinuities));
    return 0;
}

static int run_publish(struct cli *cli)
{
    const char *path = argument_text(cli, "FILE");
    struct publisher publisher = {.cli = cli,
                                  .input = STDIN_FILENO,
                                  .input_name = "standard input",
                                  .key_field = argument_number(cli, "--key-field"),
                                  .rate = argument_number(cli, "--rate")};

    if (publisher.key_field && argument_given(cli, "--pcap"))
        return MISUSE(cli, "--key-field does not go with --pcap");
    /* Before connecting, since opening a FIFO waits for its writer. */
    if (path && strcmp(path, "-") != 0) {
        publisher.input_name = path;
        publisher.input = open(path, O_RDONLY | O_CLOEXEC);
        if (publisher.input < 0)
            return file_fail("read", path, &cli->error);
    }
    int result = cluster_connect(cli);
    if (result == 0)
        result = cluster_check(
            cli, mesh_producer_open(cli->client, argument_text(cli, "NAME"), &publisher.producer));
    if (result == 0) {
        result = publish_all(&publisher);
        mesh_producer_close(publisher.producer);
    }
    close(publisher.input);
    return result;
}

const struct command publish_command = {
    "publish",
    "Send events to a daemon, one a line, and wait until all are acknowledged",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The daemon", .required = true},
        {"FILE", PARAMETER_TEXT, .help = "The events, or else standard input"},
        {"--pcap", PARAMETER_SWITCH,
         .help = "Send each Ethernet frame of a pcap or pcapng capture"},
        {"--rate", PARAMETER_NUMBER, "Send no faster than this", "EVENTS_PER_SECOND", .min = 1,
         .max = 1000000000},
        {"--key-field", PARAMETER_NUMBER,
         "Route by this blank-separated field, not by the whole line", "N", .min = 1, .max = 1000},
        {0},
    },
    run_publish,
};
