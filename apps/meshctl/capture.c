/* meshctl capture: reads a node's packets again and again, and writes them as pcapng. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "apps/meshctl/cluster.h"
#include "apps/meshctl/pcapng.h"
#include "apps/meshctl/print.h"
#include "apps/meshctl/signals.h"
#include "common/file.h"
#include "common/identity.h"
#include "common/text.h"
#include "dataplane/transport/calls.h"
#include "dataplane/transport/json_fields.h"

#define PAUSE (20 * MILLISECOND) /* after a read that found little */

struct capture {
    struct cli *cli;
    uint64_t id;
    char node[NAME_SIZE]; /* empty until the first answer, which then fixes it */
    struct pcapng pcapng;
    uint64_t packets;
    uint64_t packets_max;
    uint64_t missed;
    size_t last_read;
};

struct packet {
    struct capture_record record;
    const uint8_t *bytes;
};

static int earliest_first(const void *first, const void *second)
{
    const struct packet *a = first;
    const struct packet *b = second;

    if (a->record.wall != b->record.wall)
        return a->record.wall < b->record.wall ? -1 : 1;
    return (a->bytes > b->bytes) - (a->bytes < b->bytes);
}

/* The answer has one worker's packets after another's. */
static void write_packets(struct capture *capture, const json_t *answer)
{
    const json_t *payload = json_object_get(answer, CALL_PAYLOAD);
    const json_t *ports = json_object_get(answer, "ports");
    struct reader reader = reader_of(json_string_value(payload) ?: "", json_string_length(payload));
    struct buffer list = {0};

    capture->last_read = reader.left;
    while (reader.left && !reader.failed) {
        struct packet packet;
        capture_record_read(&reader, &packet.record);
        packet.bytes = read_span(&reader, packet.record.kept);
        if (!reader.failed)
            buffer_append(&list, &packet, sizeof(packet));
    }
    const struct packet *packets = (struct packet *)list.data;
    size_t count = list.length / sizeof(*packets);
    if (count)
        qsort(list.data, count, sizeof(*packets), earliest_first);
    for (size_t i = 0; i < count && capture->packets < capture->packets_max;
         i++, capture->packets++)
        pcapng_add(&capture->pcapng, &packets[i].record, packets[i].bytes,
                   json_string_value(json_array_get(ports, packets[i].record.port)) ?: "port");
    buffer_free(&list);
}

/* `flag` is "is_new", "stop" or NULL. */
static int read_node(struct capture *capture, const char *flag)
{
    struct cli *cli = capture->cli;
    json_t *arguments = json_pack("{so sI ss*}", "id", id_to_json(capture->id), "snaplen",
                                  (json_int_t)argument_number(cli, "--snaplen"), "node",
                                  capture->node[0] ? capture->node : argument_text(cli, "--node"));
    json_t *answer;

    if (flag)
        json_object_set_new(arguments, flag, json_true());
    if (cluster_call(cli, "capture", arguments, &answer) < 0)
        return cli->error.code;
    TEXT_COPY(capture->node, print_field(answer, "node").text);
    if (capture->pcapng.file && capture->packets < capture->packets_max) {
        capture->missed += (uint64_t)json_integer_value(json_object_get(answer, "missed"));
        write_packets(capture, answer);
    }
    json_decref(answer);
    return 0;
}

static int follow(struct capture *capture, int signals)
{
    uint64_t duration = argument_number(capture->cli, "--duration") * MILLISECOND;
    uint64_t end = duration ? clock_now() + duration : NEVER;
    struct pollfd watched = {signals, POLLIN, 0};
    int status = 0;

    while (status == 0 && fflush(capture->pcapng.file) == 0 &&
           capture->packets < capture->packets_max && clock_now() < end) {
        uint64_t pause_ends = capture->last_read < 16 * KIB ? clock_now() + PAUSE : 0;
        do
            cluster_wait(capture->cli, &watched, 1, pause_ends);
        while (!watched.revents && clock_now() < pause_ends);
        if (watched.revents)
            break;
        status = read_node(capture, NULL);
    }
    return status;
}

/* Plain UDP is in the clear, so a file is made private. What it has stays until packets come. */
static FILE *open_output(const char *path, struct error *error)
{
    bool is_named = strcmp(path, "-") != 0;
    int fd = is_named ? open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600) : dup(STDOUT_FILENO);
    FILE *file = fd < 0 || (is_named && file_is_regular(path) && fchmod(fd, 0600) < 0)
                     ? NULL
                     : fdopen(fd, "w");

    if (!file)
        file_fail("write", path, error);
    if (!file && fd >= 0)
        close(fd);
    return file;
}

/* The node is capturing already, and is told to stop even if the file fails. */
static int record(struct capture *capture, FILE *file, const char *path, int signals)
{
    bool is_emptied =
        strcmp(path, "-") == 0 || !file_is_regular(path) || ftruncate(fileno(file), 0) == 0;
    int status = 0;

    if (is_emptied) {
        pcapng_begin(&capture->pcapng, file);
        print_warning("capturing on %s", capture->node);
        status = follow(capture, signals);
    }
    int number = !is_emptied || ferror(file) ? errno : 0;
    status = status ?: read_node(capture, "stop");
    if (fflush(file) != 0 && !number)
        number = errno;
    errno = number;
    /* A reader that has seen enough is no failure. */
    if (status == 0 && number && number != EPIPE)
        return file_fail("write", path, &capture->cli->error);
    return status;
}

/* A named pipe is opened only once it has a reader, so that comes first, while signals still work.
 */
static int capture_to(struct capture *capture, const char *path)
{
    struct cli *cli = capture->cli;
    FILE *file = open_output(path, &cli->error);

    if (!file)
        return cli->error.code;
    int signals = cluster_connect(cli) ?: signals_catch(&cli->error);
    int status = signals < 0 ? signals : read_node(capture, "is_new") ?: record(capture, file, path, signals);
    if (signals >= 0)
        close(signals);
    fclose(file);
    return status;
}

static int run_capture(struct cli *cli)
{
    const char *path = argument_text(cli, "FILE");
    struct capture capture = {cli, random_id(),
                              .packets_max = argument_number(cli, "--count") ?: UINT64_MAX};

    if (strcmp(path, "-") == 0 && (cli->json || isatty(STDOUT_FILENO)))
        return MISUSE(cli, "a capture goes to a file or a pipe, and not beside --json");
    int status = capture_to(&capture, path);
    if (status == 0 && cli->json)
        print_json(json_pack("{ss sI sI}", "node", capture.node, "packets",
                             (json_int_t)capture.packets, "missed", (json_int_t)capture.missed));
    else if (status == 0)
        print_warning("%" PRIu64 " packets captured, and %" PRIu64 " missed", capture.packets,
                      capture.missed);
    return status;
}

const struct command capture_command = {
    "capture",
    "Write a node's packets as pcapng",
    (const struct parameter[]){
        {"FILE", PARAMETER_TEXT, "The file to write, or - for standard output", .required = true},
        {"--node", PARAMETER_NAME, "The node, or else the one that answers", .value = "NODE"},
        {"--count", PARAMETER_NUMBER, "End after that many packets", "N", .min = 1,
         .max = INT64_MAX},
        {"--duration", PARAMETER_NUMBER, "End after that time", "MS", .min = 1, .max = UINT32_MAX},
        {"--snaplen", PARAMETER_NUMBER, "Keep that much of each packet", "BYTES", "9216", .min = 64,
         .max = CAPTURE_SNAPLEN_MAX},
        {0},
    },
    run_capture,
};
