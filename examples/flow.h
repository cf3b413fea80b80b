/* Finds the 5-tuple of an Ethernet frame. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* All bytes, in network order, so that it has no padding and serves as a key on any machine. */
struct flow {
    uint8_t version; /* 4 or 6 */
    uint8_t protocol;
    uint8_t source_port[2];
    uint8_t destination_port[2];
    uint8_t source[16];
    uint8_t destination[16];
};

/*
 * False unless the frame holds a whole fixed IP header. The ports are 0 unless the protocol is TCP,
 * UDP or SCTP and the frame holds them, which a fragment after the first does not.
 */
bool flow_of_frame(const void *frame, size_t length, struct flow *flow);
