/* meshctl tail: follows a daemon's outputs, and never blocks on standard output. */
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "apps/meshctl/cluster.h"
#include "apps/meshctl/graph_watch.h"
#include "apps/meshctl/print.h"
#include "apps/meshctl/signals.h"
#include "apps/meshctl/tail_format.h"
#include "common/clock.h"
#include "common/file.h"
#include "common/text.h"
#include "dataplane/engine/envelope.h"

#define FLUSH_SIZE (64 * KIB)
#define SIGNAL_GRACE SECOND /* for the reader to take what was received before a signal */

struct tail {
    struct cli *cli;
    struct mesh_subscriber *subscriber;
    struct buffer pending;
    int output;
    size_t write_max; /* that cannot block once poll() has found room */
    int signals;
    bool interrupted;
    uint64_t deadline; /* NEVER until it is interrupted */
    bool reader_gone;
    enum {
        ENVELOPES_UNDECIDED,
        ENVELOPES_SHOWN,
        ENVELOPES_HIDDEN
    } envelopes;
};

/*
 * O_NONBLOCK on standard output would surprise the processes that share it. A pipe can be opened
 * anew with that flag. Anything else but a file is written in pieces that are sure to fit.
 */
static void open_output(struct tail *tail)
{
    struct stat status = {0};

    fstat(STDOUT_FILENO, &status);
    int own = S_ISFIFO(status.st_mode) ? open("/proc/self/fd/1", O_WRONLY | O_NONBLOCK) : -1;
    tail->output = own >= 0 ? own : STDOUT_FILENO;
    tail->write_max = own >= 0 || S_ISREG(status.st_mode) ? SIZE_MAX : PIPE_BUF;
}

/* Says whether the output has room, if `events` asks. A reader that leaves is seen either way. */
static bool wait_for(struct tail *tail, short events)
{
    struct pollfd watched[] = {{.fd = tail->output, .events = events},
                               {.fd = tail->interrupted ? -1 : tail->signals, .events = POLLIN}};

    cluster_wait(tail->cli, watched, ARRAY_LENGTH(watched), tail->deadline);
    tail->reader_gone |= (watched[0].revents & (POLLERR | POLLHUP)) != 0;
    if (watched[1].revents) {
        tail->interrupted = true;
        tail->deadline = clock_now() + SIGNAL_GRACE;
    }
    return watched[0].revents & POLLOUT;
}

static int flush(struct tail *tail)
{
    struct reader rest = reader_of(tail->pending.data, tail->pending.length);

    tail->pending.length = 0;
    while (rest.left > 0 && !tail->reader_gone) {
        if (!wait_for(tail, POLLOUT)) {
            if (clock_now() >= tail->deadline)
                break;
            continue;
        }
        ssize_t written = write(tail->output, rest.at, MIN(rest.left, tail->write_max));
        if (written >= 0)
            read_span(&rest, (size_t)written);
        else if (errno == EPIPE || errno == ECONNRESET)
            tail->reader_gone = true;
        else if (errno != EAGAIN && errno != EINTR)
            return file_fail("write", "standard output", &tail->cli->error);
    }
    return 0;
}

static int report_gap(struct tail *tail, const struct mesh_output *output)
{
    struct cli *cli = tail->cli;
    uint64_t first = output->link.sequence - output->missed;
    uint64_t last = output->link.sequence - 1;

    if (cli->json)
        tail_format_gap(&tail->pending, first, last);
    int result = flush(tail);
    if (result < 0)
        return result;
    if (argument_given(cli, "--lossless"))
        return FAIL(&cli->error, -EOWNERDEAD,
                    "gap: outputs %" PRIu64 " to %" PRIu64 " had left the daemon's ring: subscribe "
                    "sooner, or spawn it with a larger --ring",
                    first, last);
    print_warning("gap: outputs %" PRIu64 " to %" PRIu64 " left the daemon's ring unread", first,
                  last);
    return 0;
}

static int report_discontinuity(struct tail *tail)
{
    struct cli *cli = tail->cli;
    struct error what;

    /* Copied, since the flush polls the client. */
    error_format(&what, MESH_DISCONTINUITY, "%s", mesh_last_error());
    if (cli->json)
        tail_format_discontinuity(&tail->pending, what.text);
    int result = flush(tail);
    if (result < 0)
        return result;
    if (argument_given(cli, "--lossless"))
        return FAIL(&cli->error, what.code, "%s", what.text);
    print_warning("%s", what.text);
    return 0;
}

/* What a graph sends its peers is no result. Another kind's outputs are all shown, as they are. */
static bool is_hidden(struct tail *tail, const struct mesh_output *output)
{
    if (LIKELY(!envelope_is(output->data, output->length)))
        return false;
    if (tail->envelopes == ENVELOPES_UNDECIDED)
        tail->envelopes = argument_given(tail->cli, "--envelopes") ||
                                  !graph_has_origin(tail->cli, output->link.origin)
                              ? ENVELOPES_SHOWN
                              : ENVELOPES_HIDDEN;
    return tail->envelopes == ENVELOPES_HIDDEN;
}

static int follow(struct tail *tail, uint64_t wanted)
{
    tail_format *format = tail_format_choose(tail->cli->json);
    struct mesh_output output = {.size = sizeof(output)};
    uint64_t received = 0;
    int result = 0;

    while (result == 0 && received < wanted && !tail->interrupted && !tail->reader_gone) {
        int status = mesh_receive(tail->subscriber, &output, 0);
        if (status == -EAGAIN && tail->pending.length > 0) {
            result = flush(tail); /* which polls the client, so look again before waiting */
        } else if (status == -EAGAIN) {
            wait_for(tail, 0);
        } else if (status == MESH_DISCONTINUITY) {
            result = report_discontinuity(tail);
        } else if (status < 0) {
            result = cluster_check(tail->cli, status);
        } else if ((output.missed == 0 || (result = report_gap(tail, &output)) == 0) &&
                   !is_hidden(tail, &output)) {
            format(&tail->pending, &output);
            received++;
            result = tail->pending.length >= FLUSH_SIZE ? flush(tail) : 0;
        }
    }
    int flushed = flush(tail);
    if (result == 0 && tail->interrupted && wanted != UINT64_MAX)
        return FAIL(&tail->cli->error, -EINTR,
                    "interrupted after %" PRIu64 " of %" PRIu64 " outputs", received, wanted);
    return result < 0 ? result : flushed;
}

static int read_start(struct cli *cli, uint64_t *from)
{
    const char *text = argument_text(cli, "--from");

    *from = text ? MESH_FROM_NEXT : MESH_FROM_OLDEST;
    if (!text || strcmp(text, "next") == 0)
        return 0;
    if (!text_to_u64(text, from) || *from == 0 || *from > INT64_MAX)
        return MISUSE(cli, "--from takes a sequence, counted from 1, or 'next', not '%.60s'", text);
    return 0;
}

static int run_tail(struct cli *cli)
{
    struct tail tail = {.cli = cli, .deadline = NEVER};
    unsigned flags = argument_given(cli, "--lossless") ? MESH_LOSSLESS : 0;
    uint64_t wanted = argument_given(cli, "--count") ? argument_number(cli, "--count") : UINT64_MAX;
    uint64_t from;

    if (read_start(cli, &from) < 0 || cluster_connect(cli) < 0 ||
        cluster_check(cli, mesh_subscriber_open(cli->client, argument_text(cli, "NAME"), from,
                                                flags, &tail.subscriber)) < 0)
        return cli->error.code;
    /* A lossless subscriber that just vanished would hold its daemon back until it expired. */
    int result = tail.signals = signals_catch(&cli->error);
    if (result >= 0) {
        if (argument_given(cli, "--verbose"))
            fputs("subscribed\n", stderr);
        open_output(&tail);
        result = follow(&tail, wanted);
        if (tail.output != STDOUT_FILENO)
            close(tail.output);
        close(tail.signals);
    }
    mesh_subscriber_close(tail.subscriber);
    buffer_free(&tail.pending);
    return result;
}

const struct command tail_command = {
    "tail",
    "Print a daemon's outputs, one a line, and verify their chain",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The daemon", .required = true},
        {"--from", PARAMETER_TEXT, "The first output, or else the oldest that the daemon has",
         .value = "SEQ|next"},
        {"--count", PARAMETER_NUMBER, "End after this many outputs", "N", .max = INT64_MAX},
        {"--lossless", PARAMETER_SWITCH, .help = "Hold the daemon back rather than miss an output"},
        {"--envelopes", PARAMETER_SWITCH, .help = "Print what a graph sends its peers too"},
        {"--verbose", PARAMETER_SWITCH,
         .help = "Print 'subscribed' on standard error once it is so"},
        {0},
    },
    run_tail,
};
