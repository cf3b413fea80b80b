/*
 * What a producer and a subscriber share: finding a daemon, opening a flow to it, and doing both
 * again whenever it moves or the session breaks. The client's thread.
 */
#pragma once

#include "client/group_view.h"
#include "client/witnesses.h"

enum attachment_state {
    ATTACHMENT_RESOLVING,
    ATTACHMENT_DIALING,
    ATTACHMENT_OPENING,
    ATTACHMENT_ATTACHED,
    ATTACHMENT_INTERRUPTED, /* the daemon has lost its state, and the caller is yet to hear */
    ATTACHMENT_FAILED,
};

struct attachment {
    struct flow flow;
    struct mesh_client *client;
    enum attachment_state state;
    char name[NAME_SIZE];
    /* Sent each time that the flow is opened. Its owner keeps `flags` and `from` current. */
    struct flow_request request;
    struct location location;
    uint64_t sentinel; /* of a fork's chain, or 0 */
    struct session *session;
    bool was_attached;
    unsigned tries;
    struct timer retry;
    struct timer patience;
    struct error error; /* why it has failed, or why it is not attached */
    struct witnesses witnesses;
    uint64_t informant; /* the session that told of the last change, and so is alive */
    unsigned informant_tries;

    /* An owner that sets this takes a group too. It then has a view, and no flow. */
    void (*viewed)(struct attachment *attachment);
    struct group_view *view;
    TAILQ_ENTRY(attachment) link;
};

/* The owner's handlers name these two. */
void attachment_on_moving(struct flow *flow, const struct location *target);
void attachment_on_ended(struct flow *flow, enum flow_end reason, const struct location *location);

void attachment_start(struct attachment *attachment, struct mesh_client *client, const char *name,
                      const struct flow_handlers *handlers);
/* Waits until it is attached or has failed. */
int attachment_await(struct attachment *attachment);
/* The daemon has answered. */
void attachment_confirm(struct attachment *attachment);
PRINTF_LIKE(3, 4)
void attachment_fail(struct attachment *attachment, int code, const char *format, ...);
/* Goes on after an interruption, once the owner has set `request`. Gives MESH_DISCONTINUITY. */
int attachment_resume(struct attachment *attachment, struct error *notice);
/* Starts looking again after it has run out of patience. */
void attachment_retry(struct attachment *attachment);
void attachment_stop(struct attachment *attachment);

/* The arguments of its lookup. */
json_t *attachment_question(const struct attachment *attachment);
/* Looks it up again without disturbing it. */
void attachment_refresh(struct attachment *attachment);
/* An answer to that question which it was not waiting for. */
void attachment_take_news(struct attachment *attachment, json_t *news, uint64_t session);
void attachments_on_notice(struct mesh_client *client, json_t *news, uint64_t session);

void attachments_extend_patience(struct mesh_client *client, uint64_t time);
/* A session has opened or ended. */
void attachments_on_session(struct mesh_client *client, struct session *session);

/* Opening without waiting, for drivers that cannot. */
struct mesh_producer *producer_start(struct mesh_client *client, const char *daemon);
struct mesh_subscriber *subscriber_start(struct mesh_client *client, const char *daemon,
                                         uint64_t from, unsigned flags);
