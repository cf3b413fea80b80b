/*
 * libmeshplane: publish to daemons and subscribe to their outputs, from any program.
 *
 * The library starts no thread, so it makes progress only inside its calls. A client, with its
 * producers and subscribers, belongs to one thread at a time. A program that waits on something
 * else for long should watch mesh_client_fd() too, and call mesh_client_poll().
 *
 * A timeout is in milliseconds. 0 does not wait, and MESH_FOREVER waits for as long as the daemon
 * can be reached. A call that runs out of time returns -EAGAIN and may be repeated.
 */
#ifndef MESHPLANE_CLIENT_H
#define MESHPLANE_CLIENT_H

#include <errno.h>
#include <meshplane/meshplane.h>

#ifdef __cplusplus
extern "C" {
#endif

#define MESH_FOREVER (-1)
#define MESH_DISCONTINUITY (-EOWNERDEAD)

struct mesh_client;
struct mesh_producer;
struct mesh_subscriber;

/* Why this thread's last call failed, as a sentence for people. Not set for -EAGAIN. */
MESH_EXPORT const char *mesh_last_error(void);

/* Reads a client.toml (NULL: the one in $MESHPLANE_CONFIG) and connects to one of its seeds. */
MESH_EXPORT int mesh_client_open(const char *config_path, struct mesh_client **client);
/* Close the client's producers and subscribers first. */
MESH_EXPORT void mesh_client_close(struct mesh_client *client);

/* Sends and receives what is due. Waits up to the timeout for a packet if there is none. */
MESH_EXPORT void mesh_client_poll(struct mesh_client *client, int timeout_ms);
/* Poll the client when this descriptor is readable, or mesh_client_timeout() has passed. */
MESH_EXPORT int mesh_client_fd(const struct mesh_client *client);
MESH_EXPORT int mesh_client_timeout(const struct mesh_client *client);

/*
 * A producer's events take effect once each, in order, wherever the daemon moves.
 * Its calls fail for good with:
 *   -ENOENT        there is no such daemon, or it was stopped
 *   -ESTALE        the producer was away so long that the daemon forgot its position
 *   -EHOSTUNREACH  the daemon could not be reached for the config's `patience_ms`
 *
 * One failure is not final. When a daemon has been started again, because its node was lost or a
 * checkpoint was restored, the next call does nothing and returns MESH_DISCONTINUITY. What was
 * acknowledged after its checkpoint, or at all if it has none, is gone. The producer then carries
 * on, from its first unacknowledged event.
 *
 * `daemon` may name a group of replicas or forks. Each event then goes to one member, as the
 * group's routing says, and order holds among the events that a member gets.
 */
MESH_EXPORT int mesh_producer_open(struct mesh_client *client, const char *daemon,
                                   struct mesh_producer **producer);
/* Events that are not acknowledged yet may or may not take effect. Flush first. */
MESH_EXPORT void mesh_producer_close(struct mesh_producer *producer);

/* Another event follows at once, so this one may wait for it and share its packet. */
#define MESH_MORE 0x1u

/*
 * Copies and queues an event, waiting up to the timeout for room. An event that is refused, with
 * -EAGAIN or with -EMSGSIZE past MESH_EVENT_MAX, is not queued and takes no sequence number.
 */
MESH_EXPORT int mesh_publish(struct mesh_producer *producer, const void *data, size_t length,
                             unsigned flags, int timeout_ms);
/*
 * The same, for a group that routes by consistent hash: events with equal keys go to one member, in
 * order. The key is not sent. mesh_publish() takes the whole event as its key.
 */
MESH_EXPORT int mesh_publish_keyed(struct mesh_producer *producer, const void *key,
                                   size_t key_length, const void *data, size_t length,
                                   unsigned flags, int timeout_ms);
/*
 * As mesh_publish() for each event in turn, at less cost. Gives how many it has queued, which like
 * write() may be fewer than `count`, so call it again for the rest. If that is none, it gives the
 * error instead. `count` is at most INT_MAX.
 */
MESH_EXPORT int mesh_publish_many(struct mesh_producer *producer, const struct mesh_bytes *events,
                                  size_t count, unsigned flags, int timeout_ms);
/* Waits until every queued event is acknowledged. */
MESH_EXPORT int mesh_flush(struct mesh_producer *producer, int timeout_ms);
/* How many of the producer's events are acknowledged, from its first on without a break. */
MESH_EXPORT uint64_t mesh_acknowledged(const struct mesh_producer *producer);
/* 1 while the daemon's node is overworked and gives less credit, so what can wait should. */
MESH_EXPORT int mesh_throttled(const struct mesh_producer *producer);

/* Hold the daemon back rather than miss an output. */
#define MESH_LOSSLESS 0x1u

#define MESH_FROM_OLDEST ((uint64_t)0) /* the oldest output that the daemon still has */
#define MESH_FROM_NEXT UINT64_MAX      /* the first output that it has not made yet */

/* An output's place in its daemon's chain. */
struct mesh_link {
    uint64_t origin;
    uint64_t horizon;
    uint64_t sequence;
    uint64_t parent_hash;
};

struct mesh_output {
    size_t size;      /* set by the caller */
    const void *data; /* valid until the subscriber's next call */
    size_t length;
    struct mesh_link link;
    uint64_t missed; /* outputs just before this one that left the daemon's ring unread */
};

/*
 * `from` is a sequence, counted from 1, or one of MESH_FROM_*. Fails as a producer does. A group of
 * replicas or forks gives the outputs of all its members, which their links' origins tell apart.
 */
MESH_EXPORT int mesh_subscriber_open(struct mesh_client *client, const char *daemon, uint64_t from,
                                     unsigned flags, struct mesh_subscriber **subscriber);
MESH_EXPORT void mesh_subscriber_close(struct mesh_subscriber *subscriber);

/*
 * Gives the next output, verified against the chain. A broken chain is -EBADMSG, for good. After
 * the last output of a daemon that was started again, one call returns MESH_DISCONTINUITY, and the
 * next gives the first output of the new chain.
 */
MESH_EXPORT int mesh_receive(struct mesh_subscriber *subscriber, struct mesh_output *output,
                             int timeout_ms);
/*
 * The same, but it gives up to `count` outputs and returns how many. It waits only for the first,
 * whose `size` stands for all.
 */
MESH_EXPORT int mesh_receive_many(struct mesh_subscriber *subscriber, struct mesh_output *outputs,
                                  size_t count, int timeout_ms);

#ifdef __cplusplus
}
#endif

#endif
