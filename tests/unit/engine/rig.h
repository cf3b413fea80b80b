/* An engine that is driven through the public header, and whose steps are kept as words. */
#pragma once

#include <meshplane/graph.h>

#include "common/buffer.h"
#include "tests/unit/unit.h"

/* The first group of fields may be set before it is opened. */
struct rig {
    struct mesh_limits limits;
    const char *targets;
    const char *library; /* a sketch */
    const char *name;    /* which is its address too */
    uint64_t seed;
    uint32_t flags;
    void (*wake)(void *rig);

    const char *model;
    struct mesh_engine *engine;
    uint64_t now;
    /* "NAME=VALUE" for an output, and "failed", "booted:NAME", "sent:PEER" and so on. */
    struct buffer words;
    char failure[400];
    uint64_t command; /* of the last op that was suspended */
    uint64_t ended;   /* executions */
    uint64_t last_execution;
    struct buffer envelope; /* the last that was sent, and the addresses that it was for */
    char addresses[200];
};

/* The model is a sketch. */
int rig_try(struct rig *rig, const char *model);
void rig_open(struct rig *rig, const char *model);
void rig_close(struct rig *rig);
/* Puts a new engine in the place of this one, from its snapshot. */
void rig_move(struct rig *rig);
/* Why a model is refused. */
const char *rig_refusal(struct rig rig, const char *model);

int rig_event(struct rig *rig, const char *module, const char *input, int64_t number);
/* To the first input of the first module. */
void rig_feed(struct rig *rig, int64_t number);
int rig_complete(struct rig *rig, uint64_t command, int64_t number);
/* Polls until it is idle, that much later. Gives the words since the last call. */
const char *rig_run(struct rig *rig, uint64_t later);
const char *rig_words(struct rig *rig);
uint64_t rig_counter(const struct rig *rig, const char *name);

#define CHECK_WORDS(actual, expected) rig_check_words(__FILE__, __LINE__, actual, expected)
void rig_check_words(const char *file, int line, const char *actual, const char *expected);
