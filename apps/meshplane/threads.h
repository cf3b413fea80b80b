/* The threads of lifecycle daemons: the driver of control/lifecycle/thread.h. */
#pragma once

#include <sys/queue.h>

#include "control/lifecycle/thread.h"

struct threads {
    void (*wake)(void *argument); /* the control core. Any thread calls it */
    void *argument;
    LIST_HEAD(, thread) all;
    STAILQ_HEAD(, thread) calling; /* with a request, or with their end */
    _Atomic bool has_callers;
};

/* These are the control core's. */
struct thread_driver threads_open(struct threads *threads, void (*wake)(void *), void *argument);
/* Passes on what the threads have to say. */
void threads_serve(struct threads *threads);
/* Those that still run are left to themselves, and every request of theirs fails. */
void threads_close(struct threads *threads);
