/* How busy each worker has been lately, for the node's announcement. The control core's thread. */
#pragma once

#include "control/control.h"

#define LOAD_SAMPLE_INTERVAL SECOND

struct load_meter {
    struct control *control;
    struct {
        uint64_t busy_ns;
        uint64_t sampled_at;
        unsigned percent;
    } workers[WORKERS_MAX];
};

void load_meter_start(struct load_meter *meter, struct control *control);
void load_meter_sample(struct load_meter *meter);
json_t *load_meter_read(const struct load_meter *meter);
/* Whether the load is far enough from what was announced to be worth telling every node. */
bool load_meter_differs(const struct load_meter *meter, const json_t *announced);
