/*
 * The client's logic: sessions with nodes, over whatever driver it is given. libmeshplane drives
 * it with a kernel socket, and meshgen with a DPDK port. The client's thread.
 */
#pragma once

#include <meshplane/client.h>

#include "client/call.h"
#include "client/config.h"
#include "common/credentials.h"
#include "common/timers.h"
#include "dataplane/transport/calls.h"
#include "dataplane/transport/flow.h"

struct client_driver {
    struct packet_output output; /* whose `driver` all of these get */
    struct moment (*time)(void *driver);
    /* Passes up to BURST_MAX waiting packets to client_receive(), and says how many. */
    unsigned (*receive)(void *driver, struct mesh_client *client);
    void (*flush)(void *driver);
    /* Until a packet may have come, or the timeout has passed. */
    void (*wait)(void *driver, uint64_t timeout);
    bool (*route)(void *driver, const struct contact *contact, struct path *path);
    size_t (*packet_max)(void *driver, unsigned port);
    bool is_punctual; /* its program never misses a step that is due */
};

struct mesh_client {
    struct client_config config;
    struct client_driver driver;
    struct counters counters;
    struct endpoint endpoint;
    struct lane lane;
    struct calls calls;
    struct timers timers;
    uint64_t due; /* the time of the next turn */
    uint64_t steps;
    struct renewal renewal;

    client_listener *listener;
    void *listener_argument;
    bool answered;

    TAILQ_HEAD(, attachment) attachments;
    size_t attachment_count;
    unsigned gateway;                 /* which of the open sessions is asked */
    struct session *seeds[SEEDS_MAX]; /* the session dialed to each, if any */
    unsigned seeds_tried;
    struct timer seeking;
    struct error seed_error; /* the most telling reason why a seed did not open */
    bool refused;            /* that reason is not mere silence */
};

/* client.c */
struct mesh_client *client_create(const struct client_config *config,
                                  const struct client_driver *driver);
/* Waits briefly for the nodes to hear what has been closed. */
void client_drain(struct mesh_client *client);
void client_destroy(struct mesh_client *client);
void client_receive(struct mesh_client *client, uint8_t *packet, size_t length,
                    const struct path *from);
/* Receives and sends what it can without waiting. Says whether a packet came. */
bool client_step(struct mesh_client *client);
/* Steps, and waits until `deadline` at most if nothing came. Says whether there is time left. */
bool client_wait(struct mesh_client *client, uint64_t deadline);
uint64_t client_deadline(const struct mesh_client *client, int timeout_ms);
/* Records the error for mesh_last_error(), and gives its code. */
int client_report(const struct error *error);

static inline uint64_t client_now(const struct mesh_client *client)
{
    return client->endpoint.time.now;
}

/* sessions.c */
/* Waits until a seed has answered. */
int client_connect(struct mesh_client *client, struct error *error);
/* An open session with any node. If there is none, gives NULL and starts looking. */
struct session *client_gateway(struct mesh_client *client);
/* The gateway may be cut off from the store, so the next question goes to another node. */
void client_change_gateway(struct mesh_client *client);
/* The session with that node, which may still be opening. */
struct session *client_reach(struct mesh_client *client, const struct location *location);
void client_on_session_ended(struct mesh_client *client, struct session *session);
