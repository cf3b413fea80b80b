/* Evaluates a predicate on the index. The control core's thread. */
#pragma once

#include "control/placement/index.h"
#include "control/placement/predicate.h"

/* Any change to the index ends its life. */
struct matcher {
    struct predicate predicate;
    struct probe {
        struct column column;
        /* Nodes mostly share their values, so a test is made again only when the value differs. */
        const struct symbol *value;
        bool passed;
    } probes[PREDICATE_TERMS_MAX]; /* one for each term */
};

int matcher_prepare(struct matcher *matcher, const struct index *index, const char *text,
                    struct error *error);

bool matcher_holds(struct matcher *matcher, const struct term *term, uint32_t slot);
/* The first conjunct that the node fails, or NULL if it meets the predicate. */
const struct term *matcher_unmet(struct matcher *matcher, uint32_t slot);
/* The node's value for the key that a term tests, or NULL. */
const struct symbol *matcher_value(struct matcher *matcher, const struct term *term, uint32_t slot);

/*
 * Skips the slots from `slot` on that lack a key which the predicate needs. The result is only a
 * candidate: it may fail the predicate, be empty, or lie past the last slot.
 */
uint32_t matcher_skip(struct matcher *matcher, uint32_t slot);
