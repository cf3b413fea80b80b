/* The control loop: the driver that joins the control core's logic to libuv and to the workers. */
#pragma once

#include "apps/meshplane/config.h"
#include "control/control.h"

/* Starts the workers, and serves until SIGTERM or SIGINT. On the main lcore. */
int loop_run(struct node_config *node, const struct control_config *config, struct net *net,
             struct web *web, struct error *error);
