/* What a node's health is judged by. The control core takes it, and any thread judges a copy. */
#pragma once

#include "apps/meshplane/observer.h"
#include "control/meshos/maintenance.h"

struct pulse {
    uint64_t taken_at;
    char node[NAME_SIZE];
    bool has_joined;
    bool is_stopping;
    bool reaches_store;
    enum maintenance maintenance;
    uint64_t certificate_expiry;
    char dead_port[NAME_SIZE]; /* the first that has no link, or empty */
    uint64_t stuck_workers;    /* a bit for each */
    struct {
        uint64_t turns;
        uint64_t turned_at;
    } workers[WORKERS_MAX];
};

/* Brings all but `has_joined` and `is_stopping` up to date. */
void pulse_take(struct pulse *pulse, const struct observed *observed);
/* As observer_health(). */
bool pulse_judge(const struct pulse *pulse, struct moment time, json_t **health);
