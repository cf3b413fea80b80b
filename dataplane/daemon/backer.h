/*
 * The active's feed to one follower that backs it up: a standby, or its own journal. It sends the
 * input log as it grows, and now and then a sync, which lets the follower drop the log before it.
 * The worker's thread.
 */
#pragma once

#include "dataplane/daemon/resident.h"
#include "dataplane/daemon/scribe.h"
#include "dataplane/daemon/snapshot.h"

enum backer_state {
    BACKER_DETACHED,
    BACKER_OFFERED,
    BACKER_FEEDING,
};

struct backer {
    struct protection *protection;
    struct backer_route route; /* whose id is 0 for the journal */
    struct scribe *scribe;
    struct connection *connection;
    enum backer_state state;

    /* Once it is counted, acknowledgements wait for it until the control core takes it away. */
    bool counted;
    uint64_t joins_at;  /* the record that it must have before it may be called in sync, or NEVER */
    uint64_t confirmed; /* the last record that is safe with it */

    struct log_pin pin;
    struct log_cursor cursor;
    struct receipt sent;
    uint64_t confirmed_bytes;

    bool syncing;
    struct sync_begin sync;
    struct snapshot snapshot;
    struct sync_base base;
    bool wants_whole;      /* when the next is due */
    bool trims;            /* its journal, at once */
    uint64_t sync_place;   /* in the log, where the sync under way began */
    uint64_t synced_place; /* and the last that ended */
    uint64_t synced_at;
    uint64_t since_whole; /* bytes sent */
    uint64_t opaque_bytes;
    uint64_t rests_until; /* after a failure */

    unsigned tries;
    struct timer retry;
    struct {
        struct timer timer;
        uint64_t record;
        uint64_t bytes;
        unsigned idle_ticks;
    } watch;
    bool wants_fill;
    TAILQ_ENTRY(backer) feeding_link;
    TAILQ_ENTRY(backer) link;
};

/* backer.c */
struct backer *backer_create(struct protection *protection, const struct backer_route *route);
void backer_destroy(struct backer *backer);
void backer_adopt_journal(struct protection *protection, struct scribe *scribe);
struct move_key backer_key(const struct backer *backer);
void backer_attach(struct backer *backer);
/* The log may have grown. */
void backer_wake(struct backer *backer);
void backer_report(const struct backer *backer, enum backer_news news, const struct error *error);
/* Tries again a while later. */
void backer_fail(struct backer *backer, const struct error *error);

/* The lane's hooks. */
void backer_receive(struct host *host, struct connection *connection, const struct move_key *key,
                    enum follow_message type, struct reader *body);
bool backers_fill(struct host *host, struct connection *connection);
void backers_disconnect(struct host *host, struct connection *connection);

/* backer_feed.c: what is sent once it is attached. */
void backer_resume(struct backer *backer, uint64_t record);
void backer_reset(struct backer *backer);
void backer_stop_feeding(struct backer *backer);
/* Sends a bounded amount, and says whether more waits for room on the connection. */
bool backer_feed(struct backer *backer);
bool backer_has_unsynced(const struct backer *backer);
enum pressure backer_pressure(const struct backer *backer);
/* A checkpoint is a time to start the journal again from a whole snapshot. */
void backer_trim_journal(struct backer *backer);
