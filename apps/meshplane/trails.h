/*
 * The workers' trails, in a mapped file, so that the next process can tell which events this one
 * ended on. The main thread.
 */
#pragma once

#include "dataplane/orders.h"

/* WORKERS_MAX of them, or NULL if the data folder cannot be written. */
struct trail *trails_open(const char *folder);
void trails_close(struct trail *trails);
