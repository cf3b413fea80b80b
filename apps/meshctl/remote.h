/* The flags that aim a command at one node, in place of the config's seeds. */
#pragma once

#include "apps/meshctl/command.h"

/* clang-format off */
#define REMOTE_PARAMETERS                                                                        \
    {"--node-addr", PARAMETER_TEXT, "Ask this node, and not the config's seeds",                 \
     .value = "IP:PORT"},                                                                        \
    {"--node-pubkey", PARAMETER_TEXT, "The key that it must have, from its ready line",          \
     .value = "HEX"},                                                                            \
    {"--remote", PARAMETER_SWITCH, .help = "Fail unless --node-addr is given"}
/* clang-format on */

/* As cluster_connect(), but as those flags say. */
int remote_connect(struct cli *cli);
