#include "control/cluster/load.h"

#include <stdlib.h>

#include "control/migration/policies.h"

#define NOTABLE_PERCENT 10

static void on_sample(struct order *order)
{
    struct load_meter *meter = order->argument;
    __typeof__(&meter->workers[0]) worker = &meter->workers[order->worker];
    uint64_t now = control_now(meter->control);

    /* Samples that a stalled worker answers all at once say nothing apart. */
    if (now - worker->sampled_at < LOAD_SAMPLE_INTERVAL / 2)
        return;
    worker->percent =
        (unsigned)MIN(100 * (order->busy_ns - worker->busy_ns) / (now - worker->sampled_at), 100);
    worker->busy_ns = order->busy_ns;
    worker->sampled_at = now;
}

void load_meter_sample(struct load_meter *meter)
{
    for (unsigned i = 0; i < meter->control->config->workers; i++) {
        struct order *order = order_create(ORDER_LOAD, i);
        order->done = on_sample;
        order->argument = meter;
        control_order(meter->control, order);
    }
}

void load_meter_start(struct load_meter *meter, struct control *control)
{
    meter->control = control;
    for (unsigned i = 0; i < control->config->workers; i++)
        meter->workers[i].sampled_at = control_now(control);
}

json_t *load_meter_read(const struct load_meter *meter)
{
    json_t *percents = json_array();

    for (unsigned i = 0; i < meter->control->config->workers; i++)
        json_array_append_new(percents, json_integer(meter->workers[i].percent));
    return percents;
}

/* How many of the policies' thresholds a load is above. */
static int band_of(json_int_t percent_sum, unsigned workers)
{
    double load = (double)percent_sum / (100.0 * workers);

    return (load >= LOAD_LOW) + (load > LOAD_HIGH);
}

bool load_meter_differs(const struct load_meter *meter, const json_t *announced)
{
    unsigned workers = meter->control->config->workers;
    json_int_t announced_sum = 0;
    json_int_t sum = 0;

    for (unsigned i = 0; i < workers; i++) {
        json_int_t percent = json_integer_value(json_array_get(announced, i));
        if (llabs(percent - meter->workers[i].percent) >= NOTABLE_PERCENT)
            return true;
        announced_sum += percent;
        sum += meter->workers[i].percent;
    }
    return band_of(sum, workers) != band_of(announced_sum, workers);
}
