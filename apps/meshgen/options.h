/* meshgen's command line, after the EAL's. */
#pragma once

#include "drivers/net.h"

#define LOAD_DAEMONS_MAX (FLOWS_MAX / 2)

struct load_options {
    const char *config;
    const char *daemon;
    struct port_config port;
    uint64_t size;
    uint64_t duration_ms;
    uint64_t warmup_ms;
    uint64_t events;  /* or 0 for as many as the time allows */
    uint64_t rate;    /* or 0 for as fast as they are taken */
    uint64_t window;  /* unacknowledged events, or 0 for as many as the queue holds */
    uint64_t daemons; /* or 0 for the one that is named */
    uint64_t batch;
    unsigned loss_percent;
    bool singly;
    bool subscribe;
    bool awaits_each; /* an output for every event */
    bool check_counter;
    bool json;
};

/* Ends the process for --help, and with code 2 for wrong usage. */
void options_parse(int argc, char **argv, struct load_options *options);
