/* A node's disk: it takes its time, fills up, and on a crash keeps only what was made durable. */
#pragma once

#include "control/blobs/shelf.h"
#include "tests/sim/journal_disk.h"

struct disk {
    struct shelf shelf;
    struct journal_files journals;
    struct journal_files actions;
    TAILQ_HEAD(, disk_file) files;
    TAILQ_HEAD(, disk_request) requests;
    struct process *waiter; /* is woken when a request has finished */
};

void disk_init(struct disk *disk, struct process *waiter);
/* The offloader's `run`. */
void disk_submit(void *disk, void (*work)(void *), void (*done)(void *), void *argument);
/* Calls `done` for each request that has finished. */
void disk_collect(struct disk *disk);
/* A write that was under way stops anywhere, and one that had ended loses only its answer. */
void disk_crash(struct disk *disk);
bool disk_has_drafts(const struct disk *disk);
void disk_free(struct disk *disk);
