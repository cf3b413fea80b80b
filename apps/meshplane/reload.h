/* Reads the config and the certificate again while the node runs. The control core's thread. */
#pragma once

#include "apps/meshplane/config.h"
#include "common/credentials.h"
#include "control/control.h"

struct reloader {
    struct node_config *node;
    struct control *control;
    struct renewal renewal;
    bool is_reading;
    bool is_wanted; /* on SIGHUP */
};

/* Starts what is due: all of it if that is wanted, or a look at a certificate that ends soon. */
void reloader_tick(struct reloader *reloader);
