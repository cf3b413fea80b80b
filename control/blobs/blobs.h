/*
 * Blobs in the cluster: the store lists who holds each, and nodes fetch them from one another. The
 * control core's thread, but for the draft's functions, which run in offloaded steps.
 */
#pragma once

#include "control/blobs/shelf.h"
#include "control/job.h"

#define BLOB_SLICE (256 * KIB)         /* that one call carries */
#define BLOB_SIZE_MAX (64 * KIB * MIB) /* 64 GiB */
#define BLOB_TIMEOUT (30 * SECOND)     /* of a call that waits for a disk */

/* draft.c: a blob that is being written. */
struct draft {
    uint64_t id; /* 0 once it is kept */
    struct digester digester;
};

void draft_begin(struct draft *draft);
int draft_append(struct job *job, struct draft *draft, const void *data, size_t length);
/* Fills in the name's digest. If that is set already, it must match. */
int draft_keep(struct job *job, struct draft *draft, struct blob_name *name);
/* On the control core: removes what there is of it, in the background. */
void draft_abandon(struct control *control, struct draft *draft);

/* {"digest", "layer"} */
json_t *blob_name_to_json(const struct blob_name *name);
/* Fails the job if its arguments name none. */
bool job_blob_name(struct job *job, struct blob_name *name);

/* catalogue.c: the store's "blobs/DIGEST". The caller owns the record, which may be NULL. */
json_t *catalogue_find(const struct control *control, const char *digest);
bool holders_include(const json_t *holders, uint64_t node_id);
void holders_remove(json_t *holders, uint64_t node_id);
/* The holders' names. */
json_t *holders_describe(const struct control *control, const json_t *holders);
/*
 * The job's result is {"digest", "bytes"}. Lists this node as a holder, and replies. If its
 * arguments name a "digest" too, that blob must still be listed.
 */
void catalogue_register(struct job *job);
job_step api_blob_ls, api_blob_rm;

/* upload.c, fetch.c */
job_step api_blob_put, api_blob_read, api_blob_fetch;
void uploads_expire(struct control *control, bool all);

/* sweeper.c: removes the files that the store no longer names. */
#define SWEEP_INTERVAL (3600 * SECOND)

struct sweeper *sweeper_create(struct control *control);
void sweeper_destroy(struct sweeper *sweeper);
void sweeper_on_change(struct sweeper *sweeper, const char *key, const char *old, const char *value,
                       int64_t revision);
void sweeper_on_settled(struct sweeper *sweeper);
/* A chore of MeshOS's: gives the time until the next. */
uint64_t sweeper_sweep(struct control *control);
/* Removes the files, each a struct blob_name, that the store no longer lists this node for. */
void sweeper_discard(struct sweeper *sweeper, const struct buffer *names);
/* Adds or takes away one claim on a file, like a key of the store's. With none left, it goes. */
void sweeper_claim(struct sweeper *sweeper, const struct blob_name *name, int change);
/* A claim on a layer that lapses by itself, some time after it was last made. */
void sweeper_hold(struct sweeper *sweeper, const struct digest *layer);
/* Holds the layers that the job's "keep" lists: a transfer needs them, whatever the store says. */
void job_hold_layers(struct job *job);
