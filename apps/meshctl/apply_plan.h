/* Works out what would make the cluster match a file. It changes nothing. */
#pragma once

#include "apps/meshctl/apply_file.h"
#include "apps/meshctl/command.h"

/* In the order that they are carried out: what frees room or breaks a cycle comes first. */
enum step_type {
    STEP_DISCONNECT,
    STEP_STOP,
    STEP_UPDATE,
    STEP_MIGRATE,
    STEP_REPLACE, /* a stop and a spawn */
    STEP_SPAWN,
    STEP_TEMPLATE,
    STEP_AGGREGATE, /* the spawn of a group of aggregators */
    STEP_SCALE,
    STEP_CONNECT,
    STEP_FORK,
    STEP_TYPES,
};

/* For each type, an array of {"report": what the user is told, "call": the method's arguments}. */
struct plan {
    json_t *steps[STEP_TYPES];
};

/* Free the plan even if this fails. */
int plan_make(struct cli *cli, struct apply_file *file, struct plan *plan);
void plan_free(struct plan *plan);
