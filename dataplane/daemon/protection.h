/*
 * What keeps a daemon's inputs safe beyond its worker, and holds its word back until they are. The
 * worker's thread.
 *
 * The daemon never waits: it processes an event at once, and logs it. A record is committed when
 * every counted backer has confirmed it, and only then are the acknowledgements and outputs that
 * rest on it released.
 */
#pragma once

#include "dataplane/daemon/resident.h"

struct scribe;

struct protection {
    struct resident *resident;
    bool told;  /* who its backers are */
    bool holds; /* acknowledgements and outputs back */
    bool armed; /* the store knows that there is something to lose */
    TAILQ_HEAD(, backer) backers;
    struct log_pin pin;
    /* Up to this record the log is that of an earlier epoch, or 0. */
    uint64_t inherited_epoch;
    uint64_t inherited_record;

    uint64_t committed;
    struct buffer marks; /* what waits for which record, oldest first */
    size_t marks_released;
    uint64_t marked_place;    /* in the outputs */
    uint64_t released_output; /* its sequence */
    bool has_newcomers;       /* flows that have not been greeted */
    STAILQ_HEAD(, order) waiting;
};

void protection_create(struct resident *resident);
void protection_destroy(struct protection *protection);
/* Goes on with an earlier epoch's log and journal, and takes both over. `scribe` may be NULL. */
void protection_inherit(struct protection *protection, uint64_t epoch, struct event_log *log,
                        struct scribe *scribe);
/* Carries out ORDER_PROTECT. */
void protection_obey(struct protection *protection, const struct order *order);
/* Keeps the order until all that is logged so far is committed. */
void protection_await(struct protection *protection, struct order *order);

/* The producer's position may be acknowledged once the log, as it is now, is committed. */
void protection_mark(struct protection *protection, const struct producer *producer);
/* Releases what has been committed. */
void protection_release(struct protection *protection);
/* Passes on what has been logged. */
void protection_wake(struct protection *protection);
enum pressure protection_pressure(const struct protection *protection);
/* The oldest output that must stay in the ring, or UINT64_MAX. */
uint64_t protection_oldest_needed(const struct protection *protection);
void protection_on_checkpoint(struct protection *protection);
void protection_inspect(const struct protection *protection, struct daemon_status *status);
struct backer *protection_find(const struct protection *protection, uint64_t id);

static inline struct event_log *protection_log(const struct protection *protection)
{
    return &protection->resident->daemon->inputs->records;
}

static inline uint64_t protection_last_record(const struct protection *protection)
{
    return protection_log(protection)->head.sequence;
}

static inline bool protection_is_drained(const struct protection *protection)
{
    return protection->committed == protection_last_record(protection);
}

static inline bool resident_holds(const struct resident *resident)
{
    return UNLIKELY(resident->protection) && resident->protection->holds;
}

/* For a new flow: the record that must be committed before it is greeted, or 0 for none. */
static inline uint64_t resident_admit_newcomer(struct resident *resident)
{
    if (!resident_holds(resident))
        return 0;
    resident->protection->has_newcomers = true;
    resident_stir(resident);
    return protection_last_record(resident->protection);
}
