/* The one gate that every action passes, each time that it is tried. Any one thread. */
#pragma once

#include "control/meshos/state.h"

enum admission {
    ADMISSION_GRANTED,
    ADMISSION_DEFERRED,
    ADMISSION_GATED,
};

/* What an admitted action has used up. Each is its own, so that it can give back just that. */
struct reservation {
    uint64_t action;
    uint64_t subject;
    uint64_t at;
};

/* All zeros is a gate that has admitted nothing. */
struct gate {
    struct buffer moves; /* of struct reservation, that still hold the next one back */
    struct buffer pulls; /* likewise, within the stabilisation window */
    bool has_backpressure;
};

void gate_free(struct gate *gate);

/* Unless it is granted, `until` is when to ask again. */
enum admission gate_admit(struct gate *gate, const struct state *state, const struct action *action,
                          uint64_t *until);
/* The action has failed, so what it reserved is free again. */
void gate_release(struct gate *gate, const struct action *action);
/* Turns backpressure on or off for a queue of that depth. Says whether it changed. */
bool gate_weigh_queue(struct gate *gate, const struct meshos_options *options, size_t depth);
