/* Writes pcapng. libpcap only reads it, and DPDK's writer needs a running EAL. */
#pragma once

#include <stdio.h>

#include "common/capture.h"

struct pcapng {
    FILE *file; /* whose error flag says whether all was written */
    unsigned interface_count;
    unsigned interfaces[UINT8_MAX + 1]; /* by port: one more than its number in the file, or 0 */
};

void pcapng_begin(struct pcapng *pcapng, FILE *file);
/* `port_name` is used for the first packet of each port. */
void pcapng_add(struct pcapng *pcapng, const struct capture_record *record, const uint8_t *bytes,
                const char *port_name);
