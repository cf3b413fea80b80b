/*
 * What the parts of the etcd back end share. They do no I/O but through `http`. The control core's
 * thread.
 *
 * One member is in use at a time, for both the requests and the watch. An answer carries etcd's
 * revision, and is held back until the watcher's copy is known to be at least that new.
 */
#pragma once

#include "control/store/etcd_codec.h"
#include "control/store/etcd_http.h"

struct etcd_member {
    struct etcd *etcd;
    const char *url;
    struct http_transfer *probe;
    struct timer timer;   /* for that probe's answer, or else for the next probe */
    struct error failure; /* its last in this search for a member, or code 0 */
};

enum etcd_state {
    ETCD_SEEKING, /* no member is in use */
    ETCD_LISTING,
    ETCD_OPENING, /* the watch */
    ETCD_WATCHING,
};

/* The keys under the prefix at some revision. `count` includes those that the store ignores. */
struct etcd_position {
    int64_t revision;
    int64_t count;
};

struct etcd_watch {
    struct etcd_position seen;   /* by the watcher */
    struct etcd_position listed; /* so far, while the store has a listing */
    bool must_list;              /* the watch cannot go on from `seen` */
    int64_t page_keys;
    json_t *page_start;
    struct http_transfer *read; /* a page, or a survey */
    struct http_transfer *stream;
    json_t *events;      /* of one revision, which the next fragment may add to */
    int64_t wanted;      /* the revision that answers are waiting for */
    int64_t surveyed;    /* what had been seen when the last survey began */
    struct timer survey; /* for the next one */
    struct timer stall;  /* for what the member owes */
};

TAILQ_HEAD(etcd_calls, etcd_call);

struct etcd_requests {
    struct etcd_lane {
        struct etcd_calls queued;
        struct etcd_calls sent;
        unsigned sent_count;
    } lanes[2];
    struct etcd_calls answered; /* and waiting for the watch, or refused */
    unsigned count;
};

struct etcd {
    struct store store;
    const char *prefix;
    struct http *http;
    struct timers *timers;
    const struct moment *time;
    enum etcd_state state;

    struct etcd_member members[ETCD_URLS_MAX];
    unsigned member_count;
    struct etcd_member *member; /* in use, or the last that was */
    struct error left_for;      /* why it is not */
    int64_t cluster_id;
    int64_t term;
    uint64_t view; /* grows with each change of member, and of etcd's leader */
    bool rewound;
    struct timer outage;

    struct etcd_watch watch;
    struct etcd_requests requests;
};

/* etcd.c */
void etcd_after(struct etcd *etcd, struct timer *timer, uint64_t delay, timer_fired *fired);
/* Takes over `body`. */
struct http_transfer *etcd_post(const struct etcd_member *member, const char *method, json_t *body,
                                http_done *done, void *argument);

/* etcd_members.c */
void etcd_seek(struct etcd *etcd);
/* Stops using the member, and seeks one that works, which may be the same. */
void etcd_leave(struct etcd *etcd, const struct error *why);
void etcd_members_stop(struct etcd *etcd);

/* etcd_watch.c */
void etcd_watch_start(struct etcd *etcd);
void etcd_watch_stop(struct etcd *etcd);
/* Sees to it that `seen` reaches this revision, even if no event has it. */
void etcd_watch_reach(struct etcd *etcd, int64_t revision);

/* etcd_requests.c */
void etcd_requests_init(struct etcd *etcd);
void etcd_request(struct store *store, enum store_request request, json_t *arguments,
                  uint64_t timeout, call_done *done, void *argument);
/* Hands on the answers that the watcher has caught up with, and sends what may be sent. */
void etcd_requests_advance(struct etcd *etcd);
/* Stops waiting for what was sent before the current view. */
void etcd_requests_abandon(struct etcd *etcd);
/* Ends them all, and with no error calls nobody back. */
void etcd_requests_end(struct etcd *etcd, const struct error *error);
