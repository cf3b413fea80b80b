/* What the readers of lines and of captures need from `meshctl publish`. */
#pragma once

#include <sys/types.h>

#include "apps/meshctl/cluster.h"

struct publisher {
    struct cli *cli;
    struct mesh_producer *producer;
    int input;
    const char *input_name;
    uint64_t key_field; /* from 1, or 0 for the whole event */
    uint64_t events;
    uint64_t bytes;
    uint64_t discontinuities;
    bool is_throttled;

    uint64_t rate;   /* events a second, or 0 */
    uint64_t second; /* when the schedule's current second began */
    uint64_t paced;  /* events in that second */
    uint64_t now;    /* as last read */
};

/* Like read(2), but first sends what is queued, and serves the client while it waits. */
ssize_t publisher_read(struct publisher *publisher, void *to, size_t size);
/* Queues an event, when its time has come and there is room. */
int publisher_send(struct publisher *publisher, const void *data, size_t length);

/* Each sends its whole input. */
int publish_lines(struct publisher *publisher);
int publish_capture(struct publisher *publisher);
