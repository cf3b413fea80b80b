/*
 * The kind that the simulator runs. It checks, in every copy and at the moment that it happens,
 * that each producer's events come once and in order, and says in its outputs what it has seen.
 */
#pragma once

#include <meshplane/daemon.h>

#define LEDGER_PRODUCERS 8
#define NO_PRODUCER UINT64_MAX

/* An event is this and then any padding. */
struct ledger_event {
    uint64_t producer;
    uint64_t number; /* from 1 */
    uint64_t loud;   /* it gives large outputs too, which soon fill a ring */
};

/* An output is this and then any padding. */
struct ledger_output {
    uint64_t life;
    uint64_t life_start; /* the last output before that life */
    uint64_t count;      /* of its outputs */
    uint64_t producer;   /* or NO_PRODUCER */
    uint64_t first;      /* of that producer's events, the first of the unbroken run that it has */
    uint64_t number;
    uint64_t digest; /* of all that it has seen */
};

extern const struct mesh_kind ledger_kind;
/* The same, but not deterministic, and it says so. */
extern const struct mesh_kind erratic_ledger_kind;
