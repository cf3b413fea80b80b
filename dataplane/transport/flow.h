/*
 * Flows: the events subprotocol. A flow joins one producer or subscriber to one epoch of one
 * daemon, for as long as their connection lasts. The lane's thread.
 *
 * The connection makes a flow reliable. What makes delivery exactly-once across connections and
 * moves is above it: each side keeps a position, and a new flow starts by agreeing on that.
 */
#pragma once

#include "dataplane/transport/event_log.h"
#include "dataplane/transport/lane.h"
#include "dataplane/transport/location.h"

enum flow_message {
    FLOW_OPEN = 1, /* to the daemon, which answers with an ACK or a CLOSE */
    FLOW_ACK,
    FLOW_BATCH,
    FLOW_CLOSE,
    FLOW_MOVING, /* from the daemon: get a session with this node ready */
};

enum flow_flags {
    FLOW_SUBSCRIBE = 1, /* else it publishes */
    FLOW_LOSSLESS = 2,
    FLOW_RESUME = 4,   /* the daemon has accepted this producer before, so it must know it */
    FLOW_FEEDBACK = 8, /* it is a feedback edge */
};

/* A subscriber's start, beside MESH_FROM_*: the first output of the daemon's present life. */
#define FLOW_FROM_LIFE (UINT64_MAX - 1)

struct flow_request {
    uint8_t flags;
    uint64_t origin;
    uint64_t epoch;
    uint64_t party;    /* the producer's or subscriber's id */
    uint64_t upstream; /* the origin of the daemon that produces, for an edge */
    uint64_t from;     /* the first sequence to send, or for a subscriber MESH_FROM_* */
    uint64_t life;
    uint64_t upstream_life;
    uint64_t ticket; /* of the location */
};

struct flow_ack {
    uint64_t position; /* the last sequence taken */
    uint64_t credit;   /* a batch may start while fewer bytes than this were sent on the flow */
    bool rewind;       /* send from `position + 1`, whatever has been sent already */
    bool throttles;    /* the daemon's node is under backpressure */
};

enum flow_end {
    FLOW_END_DONE,      /* the producer or subscriber is leaving for good */
    FLOW_END_LOST,      /* the connection is gone */
    FLOW_END_UNKNOWN,   /* that epoch of the daemon is not here: look it up */
    FLOW_END_MOVED,     /* comes with the new location */
    FLOW_END_BUSY,      /* it is between two owners: try again shortly */
    FLOW_END_EXPIRED,   /* the producer's position was forgotten */
    FLOW_END_LIMIT,     /* too many producers, subscribers or flows */
    FLOW_END_TOO_LARGE, /* an event was over the limit */
};

struct flow;

/* A NULL `ack` or `batch` makes that message a protocol error, and so does a negative result. */
struct flow_handlers {
    int (*ack)(struct flow *flow, const struct flow_ack *ack);
    int (*batch)(struct flow *flow, const struct batch *batch);
    void (*moving)(struct flow *flow, const struct location *target);
    /* The flow is detached already. `location` is set for FLOW_END_MOVED. */
    void (*ended)(struct flow *flow, enum flow_end reason, const struct location *location);
    /* Asked for with flow_wake(). Sends a little, and says whether there is more. */
    bool (*fill)(struct flow *flow);
};

struct flow {
    const struct flow_handlers *handlers;
    struct connection *connection; /* NULL while detached */
    uint32_t id;
    bool ready;
    uint64_t bytes;  /* of batches sent or received since it was attached */
    uint64_t credit; /* that the sender has */
    TAILQ_ENTRY(flow) ready_link;
};

/* Decides on a request, and answers with flow_accept() or flow_refuse(). */
typedef void flow_acceptor(void *owner, struct connection *connection, uint32_t id,
                           const struct flow_request *request);

/* A lane's owner forwards these three hooks. The flows use `connection->user`. */
int flows_receive(struct connection *connection, uint8_t type, struct reader *body,
                  flow_acceptor *acceptor, void *owner);
bool flows_fill(struct connection *connection);
void flows_close(struct connection *connection);

void flow_open(struct flow *flow, struct connection *connection,
               const struct flow_request *request);
void flow_accept(struct flow *flow, struct connection *connection, uint32_t id);
void flow_refuse(struct connection *connection, uint32_t id, enum flow_end reason,
                 const struct location *location);
/* Tells the other side and detaches, without calling `ended`. Does nothing to a detached flow. */
void flow_close(struct flow *flow, enum flow_end reason, const struct location *location);

void flow_send_ack(struct flow *flow, const struct flow_ack *ack);
void flow_send_moving(struct flow *flow, const struct location *target);
/* Sends the next batch if there is one and credit for it. Says whether more could follow. */
bool flow_send_next(struct flow *flow, struct event_log *log, struct log_cursor *cursor);

void flow_enqueue(struct flow *flow);

static inline void flow_wake(struct flow *flow)
{
    if (!flow->ready && flow->connection)
        flow_enqueue(flow);
}
