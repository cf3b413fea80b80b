/*
 * Where the threads that answer HTTP and DPDK's telemetry meet the control core. There is one for
 * the process, since the telemetry's threads never end.
 */
#pragma once

#include <jansson.h>

#include "control/control.h"

struct net;
struct workers;

struct observed {
    struct control *control;
    struct net *net;
    struct workers *workers;
    void (*wake)(void *argument); /* the control core. Any thread calls it */
    void *argument;
};

/* These are the control core's. */
void observer_open(const struct observed *observed);
/* Starts a reading if a thread waits for one. */
void observer_serve(void);
/* Takes the node's pulse. Call it several times a second. */
void observer_tick(bool has_joined, bool is_stopping);
/* A bit for each that has lately made no turn. */
uint64_t observer_stuck_workers(void);
void observer_close(void);

/* These are for any other thread. It fails if the control core does not answer soon. */
bool observer_read(struct sheet *sheet);
/* {"node", "status", "problems"}. Says whether the node serves. It never waits for the node. */
bool observer_health(json_t **health);
