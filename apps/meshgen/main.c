/* The load generator: a client on a DPDK port. */
#include <stdio.h>

#include "apps/meshgen/load.h"
#include "apps/meshgen/port.h"
#include "common/heap.h"
#include "drivers/eal.h"

static void print_result(const struct load_options *options, const struct load_result *result,
                         uint64_t retransmissions, const struct port_driver *port)
{
    static const struct {
        const char *name;
        double share;
    } quantiles[] = {{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p999", 0.999}, {"max", 1}};
    double rate = (double)result->measured_events * SECOND / (double)result->measured_time;
    json_t *latency = json_object();

    if (!options->json)
        printf("%" PRIu64 " events of %" PRIu64 " bytes acknowledged, %" PRIu64
               " outputs verified, %" PRIu64 " packets sent again\n"
               "rate:    %.0f events/s\nlatency:",
               result->events, options->size, result->outputs, retransmissions, rate);
    for (size_t i = 0; i < ARRAY_LENGTH(quantiles); i++) {
        double micros =
            (double)histogram_quantile(&result->latency, quantiles[i].share) / MICROSECOND;
        json_object_set_new(latency, quantiles[i].name, json_real(micros));
        if (!options->json)
            printf(" %s %.1f us ", quantiles[i].name, micros);
    }
    json_t *object = json_pack(
        "{sI sI sI sI sI so}", "events", (json_int_t)result->events, "event_bytes",
        (json_int_t)options->size, "outputs", (json_int_t)result->outputs, "retransmissions",
        (json_int_t)retransmissions, "events_per_s", (json_int_t)rate, "latency_us", latency);
    json_object_update_new(object,
                           json_pack("{sI sI}", "packets", (json_int_t)port->counters.tx_packets,
                                     "dropped", (json_int_t)port->dropped));
    if (options->json)
        json_dumpf(object, stdout, JSON_REAL_PRECISION(6));
    json_decref(object);
    putchar('\n');
}

static int run(const struct load_options *options, const struct client_config *config,
               struct error *error)
{
    struct client_driver driver;
    struct port_driver port;

    if (port_driver_open(&port, &options->port, &driver, error) < 0)
        return error->code;
    port.loss_percent = options->loss_percent;
    struct mesh_client *client = client_create(config, &driver);
    struct load_result *result = NEW(struct load_result);
    int status = client_connect(client, error);
    if (status == 0)
        status = load_run(client, options, result, error);
    if (status == 0)
        print_result(options, result, client->counters.retransmissions, &port);
    free(result);
    client_drain(client);
    client_destroy(client);
    port_driver_close(&port);
    return status;
}

int main(int argc, char **argv)
{
    struct load_options options;
    struct client_config config;
    struct error error;

    options_parse(argc, argv, &options);
    identity_setup();
    int status = client_config_load(options.config, &config, &error);
    if (status == 0 && (status = eal_start(argc, argv, &error)) >= 0) {
        status = run(&options, &config, &error);
        eal_stop();
    }
    identity_wipe(&config.credentials.identity);
    if (status < 0)
        fprintf(stderr, "meshgen: %s\n", error.text);
    return status < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
