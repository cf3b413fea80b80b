/* The HTTP server. Each connection has a thread, so /health never waits behind /metrics. */
#pragma once

#include "common/address.h"

#define WEB_DEFAULT_ADDRESS ((struct address){.ip = 0x7f000001, .port = 9740})

struct web_options {
    bool enabled;
    bool has_address; /* or else a free port will do, if the default is taken */
    struct address address;
    uint64_t max_daemons;
};

struct web {
    struct MHD_Daemon *server; /* NULL if it is not enabled */
    int listener;
    struct address address;
};

/* Takes the port. Requests wait there until web_start(). */
int web_open(struct web *web, const struct web_options *options, struct error *error);
int web_start(struct web *web, struct error *error);
void web_close(struct web *web);
