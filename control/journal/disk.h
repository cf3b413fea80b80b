/*
 * The part of a node's disk that holds journals. These calls block, so they run on pool threads,
 * several at once but never two on one journal.
 */
#pragma once

#include "common/buffer.h"
#include "common/failure.h"

/* One file of the journal that a worker keeps for a daemon. */
struct segment_name {
    uint64_t origin;
    uint64_t worker;
    uint64_t number;
};

/* After a power failure, any part of what was written and not synced may be missing. */
struct journal_disk {
    /* Writing at offset 0 makes the file, and its name is durable on return. */
    int (*write)(struct journal_disk *disk, const struct segment_name *name, uint64_t offset,
                 const void *data, size_t length, struct error *error);
    int (*sync)(struct journal_disk *disk, const struct segment_name *name, struct error *error);
    int (*cut)(struct journal_disk *disk, const struct segment_name *name, uint64_t length,
               struct error *error);
    /* Replaces the buffer's contents with up to `most` bytes. Fewer come only at the end. */
    int (*read)(struct journal_disk *disk, const struct segment_name *name, uint64_t offset,
                size_t most, struct buffer *into, struct error *error);
    /* Durable on return. */
    void (*remove)(struct journal_disk *disk, const struct segment_name *name);
    /* Appends each struct segment_name that it has. */
    void (*list)(struct journal_disk *disk, struct buffer *names);
};

/* A part, with a short name, of a node's data folder. */
struct journal_disk *folder_disk_open(const char *folder, const char *part);
void folder_disk_close(struct journal_disk *disk);
