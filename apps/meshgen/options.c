#include "apps/meshgen/options.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/text.h"

#define EXIT_USAGE 2
#define DAY_MS UINT64_C(86400000)

/* Every flag as it was typed, before any is interpreted. */
#define FLAGS(X)                                                                        \
    X(daemon, "NAME", NULL, "The daemon to load")                                       \
    X(address, "IP:PORT", NULL, "This side's address")                                  \
    X(device, "NAME", "", "The DPDK port. Without it, a kernel socket is used")         \
    X(config, "FILE", "", "client.toml, instead of $MESHPLANE_CONFIG")                  \
    X(prefix, "BITS", "24", "The length of the port's subnet mask")                     \
    X(gateway, "IP", "0.0.0.0", "The port's gateway")                                   \
    X(mtu, "BYTES", "1500", "The port's MTU")                                           \
    X(network, "NAME", "", "The private network that the port is on")                   \
    X(size, "BYTES", "64", "Of each event")                                             \
    X(duration, "MS", "5000", "How long to measure")                                    \
    X(warmup, "MS", "0", "How long to send before measuring")                           \
    X(events, "N", "0", "Stop after this many, if that comes first")                    \
    X(rate, "N", "0", "Events a second, timed from when each is due. 0 is flat out")    \
    X(window, "N", "0", "Unacknowledged events at most. 0 leaves it to backpressure")   \
    X(daemons, "N", "0", "Load NAME-0, NAME-1, ... in turn, in place of NAME")          \
    X(batch, "N", "1024", "Events to one daemon in one turn, at most")                  \
    X(singly, NULL, "", "Put each event in a packet of its own")                        \
    X(loss, "PERCENT", "0", "Drop this share of the packets, each way")                 \
    X(outputs, "WHAT", "chain",                                                         \
      "none; chain, to verify them; each, to await one an event; counter, to check it") \
    X(json, NULL, "", "Print one JSON object")                                          \
    X(help, NULL, "", "Print this")

enum flag {
#define X(name, value, fallback, help) FLAG_##name,
    FLAGS(X)
#undef X
    FLAG_COUNT
};

static const struct {
    const char *name;
    const char *value;
    const char *fallback; /* NULL if the flag is required */
    const char *help;
} flags[] = {
#define X(name, value, fallback, help) {#name, value, fallback, help},
    FLAGS(X)
#undef X
};

static void print_help(void)
{
    puts("usage: meshgen [EAL arguments] -- --daemon NAME --address IP:PORT [flags]\n\n"
         "Publishes events as a client does, on one lcore, and reports rate and latency.\n");
    for (size_t i = 0; i < FLAG_COUNT; i++) {
        bool has_default = flags[i].fallback && flags[i].fallback[0];
        printf("  --%-9s %-8s %s%s%s\n", flags[i].name, flags[i].value ? flags[i].value : "",
               flags[i].help, has_default ? ". Default: " : "",
               has_default ? flags[i].fallback : "");
    }
}

__attribute__((noreturn)) static void misuse(enum flag flag, const char *problem)
{
    fprintf(stderr, "meshgen: --%s %s. `meshgen --help` lists the flags\n", flags[flag].name,
            problem);
    exit(EXIT_USAGE);
}

static void collect(int argc, char **argv, const char *texts[FLAG_COUNT])
{
    struct option table[FLAG_COUNT + 1] = {0};

    for (int i = 0; i < FLAG_COUNT; i++) {
        table[i] = (struct option){flags[i].name, flags[i].value != NULL, NULL, i};
        texts[i] = flags[i].fallback;
    }
    for (int flag; (flag = getopt_long(argc, argv, "", table, NULL)) != -1;) {
        if (flag == '?')
            exit(EXIT_USAGE);
        texts[flag] = optarg ? optarg : "yes";
    }
    if (texts[FLAG_help][0]) {
        print_help();
        exit(EXIT_SUCCESS);
    }
    if (optind < argc)
        misuse(FLAG_help, "shows the usage: there are no operands, and the EAL's end with `--`");
    for (int i = 0; i < FLAG_COUNT; i++)
        if (!texts[i])
            misuse((enum flag)i, "is required");
}

static uint64_t number(const char *const *texts, enum flag flag, uint64_t least, uint64_t most)
{
    char problem[80];
    uint64_t value;

    if (text_to_u64(texts[flag], &value) && value >= least && value <= most)
        return value;
    snprintf(problem, sizeof(problem), "takes a number from %" PRIu64 " to %" PRIu64, least, most);
    misuse(flag, problem);
}

static void read_port(const char *const *texts, struct port_config *port)
{
    struct error error;

    *port = (struct port_config){
        .prefix = (unsigned)number(texts, FLAG_prefix, 1, 32),
        .mtu = (unsigned)number(texts, FLAG_mtu, 1280, 9000),
        .rx_checksum_offload = true,
    };
    if (address_parse_local(texts[FLAG_address], &port->address, &error) < 0)
        misuse(FLAG_address, error.text);
    if (!ip_parse(texts[FLAG_gateway], &port->gateway))
        misuse(FLAG_gateway, "takes an IPv4 address");
    if (!TEXT_COPY(port->device, texts[FLAG_device]))
        misuse(FLAG_device, "is too long");
    if (!TEXT_COPY(port->network, texts[FLAG_network]))
        misuse(FLAG_network, "is too long");
}

void options_parse(int argc, char **argv, struct load_options *options)
{
    const char *texts[FLAG_COUNT];
    int skipped = 0;

    for (int i = 1; i < argc && !skipped; i++)
        skipped = strcmp(argv[i], "--") == 0 ? i : 0;
    /* getopt names the program after the first word that it is given. */
    char *separator = argv[skipped];
    argv[skipped] = argv[0];
    collect(argc - skipped, argv + skipped, texts);
    argv[skipped] = separator;
    optind = 0; /* for the EAL */

    *options = (struct load_options){
        .config = texts[FLAG_config][0] ? texts[FLAG_config] : NULL,
        .daemon = texts[FLAG_daemon],
        .size = number(texts, FLAG_size, 0, MESH_EVENT_MAX),
        .duration_ms = number(texts, FLAG_duration, 1, DAY_MS),
        .warmup_ms = number(texts, FLAG_warmup, 0, DAY_MS),
        .events = number(texts, FLAG_events, 0, INT64_MAX),
        .rate = number(texts, FLAG_rate, 0, SECOND),
        .window = number(texts, FLAG_window, 0, INT64_MAX),
        .daemons = number(texts, FLAG_daemons, 0, LOAD_DAEMONS_MAX),
        .batch = number(texts, FLAG_batch, 1, 65536),
        .loss_percent = (unsigned)number(texts, FLAG_loss, 0, 50),
        .singly = texts[FLAG_singly][0],
        .subscribe = strcmp(texts[FLAG_outputs], "none") != 0,
        .check_counter = strcmp(texts[FLAG_outputs], "counter") == 0,
        .json = texts[FLAG_json][0],
    };
    options->awaits_each = options->check_counter || strcmp(texts[FLAG_outputs], "each") == 0;
    if (options->subscribe && !options->awaits_each && strcmp(texts[FLAG_outputs], "chain") != 0)
        misuse(FLAG_outputs, "takes none, chain, each or counter");
    if (options->daemons && options->subscribe && !options->awaits_each)
        misuse(FLAG_daemons, "needs --outputs none, each or counter");
    read_port(texts, &options->port);
}
