/* Runs peer.c as a process of its own, since an EAL starts only once. It dies with the test. */
#pragma once

#include <sys/types.h>

#include "common/util.h"

struct child {
    pid_t id;
    int files[2]; /* that its standard output and error go to */
    char output[1024];
    char errors[8192];
};

/* The arguments are separated by spaces. */
PRINTF_LIKE(2, 3) void child_start(struct child *child, const char *format, ...);
/* Reads what it has written so far, and says whether either stream has `text`. */
bool child_said(struct child *child, const char *text);
/* Sends the signal unless it is 0, and gives the exit code, or 128 and the signal that ended it. */
int child_end(struct child *child, int signal_number);
/* A value for --lcores, with every lcore free to run on any CPU that the test may use. */
const char *child_lcores(unsigned workers);
