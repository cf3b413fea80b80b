/*
 * All that the control core and a lifecycle daemon's thread say to each other. A thread makes one
 * request at a time, and waits for its answer. The driver carries both, and makes every call here
 * on the control core's thread.
 */
#pragma once

#include <meshplane/lifecycle.h>

#include "common/bounds.h"
#include "common/buffer.h"
#include "common/failure.h"

struct runner;
struct survey;
struct thread;

struct thread_plan {
    struct mesh_lifecycle kind;
    char daemon[NAME_SIZE];
    char node[NAME_SIZE];
    struct buffer settings; /* as settings_pack() gives them */
    uint64_t interval_ms;
    bool contains_crashes;
};

enum request_type {
    REQUEST_PUBLISH, /* data */
    REQUEST_SEND,    /* to, sequence, is_repeat and data */
    REQUEST_SURVEY,  /* of an aggregator's subnet */
    REQUEST_FAILURE, /* error */
};

struct request {
    enum request_type type;
    char to[NAME_SIZE];
    uint64_t sequence;
    bool is_repeat;
    struct buffer data;
    /* With -EBUSY in an answer, the thread is to ask again after a pause. */
    struct error error;
    struct survey *survey; /* an answer, which the thread frees */
};

struct thread_driver {
    void *driver;
    /* Takes over the plan's settings. NULL if the system refuses. */
    struct thread *(*start)(void *driver, const struct thread_plan *plan, struct runner *runner,
                            struct error *error);
    /* It makes no further tick. */
    void (*stop)(struct thread *thread);
    /* Gives the request back to its thread. */
    void (*answer)(struct thread *thread);
};

/* What a context's `runtime` really points to. */
struct thread_runtime {
    struct mesh_lifecycle_runtime public;
    /* It holds until the next, or until the thread ends. */
    int (*survey)(struct mesh_lifecycle_context *context, struct survey **survey);
};

/* The request is the control core's until it answers. */
void runner_on_request(struct runner *runner, struct request *request);
/* The thread is gone. */
void runner_on_ended(struct runner *runner);
