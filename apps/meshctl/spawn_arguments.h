/* The flags that describe a new daemon or a group, which several commands share. */
#pragma once

#include "apps/meshctl/command.h"
#include "common/bounds.h"
#include "dataplane/transport/routing.h"

/* clang-format off */
#define PLACEMENT_PARAMETERS                                                                       \
    {"--node", PARAMETER_NAME, "Its node, or else the cluster chooses", .value = "NODE"},          \
    {"--worker", PARAMETER_NUMBER, "Its worker, from 0", "N", .max = WORKERS_MAX - 1},             \
    {"--require", PARAMETER_TEXT, "What its node must meet: 'gpu and hardware.cpus >= 8'",         \
     .value = "EXPR"},                                                                             \
    {"--prefer", PARAMETER_TEXT, "What its node should meet, if any does", .value = "EXPR"},       \
    {"--spread", PARAMETER_NAME, "Keep it apart from the others of this group", .value = "GROUP"}, \
    {"--filter", PARAMETER_NAME, "A plugin's filter, to score or rule out nodes", .value = "ID"}

#define ROUTING_PARAMETERS                                                                         \
    {"--routing", PARAMETER_CHOICE, "How producers choose a member", .value = ROUTING_CHOICES},    \
    {"--weights", PARAMETER_TEXT, "Each member's share, by index", .value = "W,W,..."}
/* clang-format on */

/* Copies NAME, --kind and the flags above into a call's arguments. */
int spawn_arguments_pass(struct cli *cli, json_t *arguments);

/* Copies the flags of ROUTING_PARAMETERS. */
int pass_routing(json_t *to, struct cli *cli);
/* A number of members, or "workers". */
int pass_count(json_t *to, const char *key, struct cli *cli, const char *name);
/* Copies each --set into "settings". */
int pass_settings(json_t *to, struct cli *cli);
