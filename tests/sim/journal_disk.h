/* The journals of a node's disk. A crash keeps what was synced, and any part of the rest. */
#pragma once

#include "control/journal/disk.h"
#include "tests/sim/sim.h"

struct journal_files {
    struct journal_disk disk;
    TAILQ_HEAD(, segment_file) files;
    /* If it is not 0, the power fails at that call from now: none from there on has any effect. */
    unsigned calls_left;
    bool is_dead;
};

void journal_files_init(struct journal_files *files);
void journal_files_lose_power(struct journal_files *files);
void journal_files_free(struct journal_files *files);
