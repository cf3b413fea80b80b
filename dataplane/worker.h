/*
 * The workers, as the control core sees them: a ring each way to each. Every function here is for
 * the control core's thread.
 */
#pragma once

#include "common/options.h"
#include "dataplane/orders.h"

struct net;
struct workers;

struct workers_config {
    struct net *net;
    unsigned count;
    const unsigned *lcores;
    bool spin;
    uint64_t node_id;
    const struct transport_options *transport;
    const struct daemon_options *daemons;
    struct trail *trails; /* one for each, or NULL */
    /* Called from a worker's thread when reports are waiting and the control core is asleep. */
    void (*wake)(void *argument);
    void *argument;
};

int workers_start(const struct workers_config *config, struct workers **workers,
                  struct error *error);
/* Carries out what has been ordered, waits for the workers, and frees all that they held. */
void workers_stop(struct workers *workers);

/* Orders are never dropped, and keep their order. Each comes back through workers_receive(). */
void workers_send(struct workers *workers, struct order *order);
/* It grows with each turn of that worker's loop, idle or not. */
uint64_t workers_turns(const struct workers *workers, unsigned worker);
/* Whether worker 0 has room for another of the control core's packets. */
bool workers_take_packets(const struct workers *workers);
struct order *workers_receive(struct workers *workers);
/* Asks for `wake`. Returns false, and the caller must not sleep, if there is work already. */
bool workers_may_sleep(struct workers *workers);
