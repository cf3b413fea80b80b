/*
 * The part of a node's disk that holds blobs, each under its digest. A blob is written as a draft,
 * and gets its name only when it is whole and on disk. These calls block, so they run on pool
 * threads, several at once but never two on one draft.
 */
#pragma once

#include "common/buffer.h"
#include "common/digest.h"
#include "common/failure.h"

enum shelf_area {
    AREA_BLOBS,  /* what users have put */
    AREA_LAYERS, /* of checkpoints */
    AREA_COUNT,
};

struct blob_name {
    enum shelf_area area;
    struct digest digest;
};

struct shelf {
    /* The first call with an id starts that draft. A full disk is -ENOSPC. */
    int (*append)(struct shelf *shelf, uint64_t draft, const void *data, size_t length,
                  struct error *error);
    int (*keep)(struct shelf *shelf, uint64_t draft, const struct blob_name *name,
                struct error *error);
    void (*discard)(struct shelf *shelf, uint64_t draft);
    /* Replaces the buffer's contents with up to `most` bytes. Fewer come only at the end. */
    int (*read)(struct shelf *shelf, const struct blob_name *name, uint64_t offset, size_t most,
                struct buffer *into, struct error *error);
    void (*remove)(struct shelf *shelf, const struct blob_name *name);
    /* Appends each struct blob_name that it has. */
    void (*list)(struct shelf *shelf, struct buffer *names);
};

/* A folder, which is made when it is first written to. Drafts that a crash left are removed. */
struct shelf *folder_shelf_open(const char *folder);
void folder_shelf_close(struct shelf *shelf);
