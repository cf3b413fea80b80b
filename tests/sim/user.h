/* A simulated program that uses the production client library. */
#pragma once

#include "client/client.h"
#include "tests/sim/sim.h"

struct user {
    struct process process;
    struct machine machine;
    struct mesh_client *client;
    /* Does what the program does, and gives how long until it does so again. */
    uint64_t (*act)(struct user *user);
    uint64_t act_at;
};

void user_start(struct user *user, const char *prefix, unsigned number, enum role role,
                uint64_t (*act)(struct user *));
void user_stop(struct user *user);
