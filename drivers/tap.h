/* Copies packets for a capture. It never allocates, and never waits for room. Workers. */
#pragma once

#include "common/address.h"
#include "common/buffer.h"
#include "common/capture.h"

struct rte_mbuf;

struct tap {
    struct capture_options options;
    struct buffer records; /* which may fill its capacity */
    uint64_t missed;
};

/* `flags` has the direction. */
void tap_frame(struct tap *tap, unsigned port, unsigned flags, const struct rte_mbuf *frame);
/* The kernel has the real headers, so these are made up. */
void tap_datagram(struct tap *tap, unsigned port, unsigned flags, struct address from,
                  struct address to, const struct rte_mbuf *payload);
