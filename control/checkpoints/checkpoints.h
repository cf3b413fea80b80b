/*
 * Checkpoints in the cluster. The store has each daemon's latest, as {"manifest", "holders"}, and
 * its layers are blobs. The control core's thread.
 *
 * A checkpoint is announced in a transaction that is conditional on its daemon's record and on the
 * checkpoint before it. So none can arrive after a newer one, after the daemon has been given to
 * another owner, or after it was stopped.
 */
#pragma once

#include "control/checkpoints/manifest.h"
#include "control/cluster/tenants.h"

/* stored.c */
struct stored_checkpoint {
    json_t *record; /* NULL if the daemon has none */
    struct manifest manifest;
};

/* Fails if the daemon has one that does not verify. Free it either way. */
int stored_checkpoint_load(struct control *control, const struct daemon_record *daemon,
                           struct stored_checkpoint *stored, struct error *error);
void stored_checkpoint_free(struct stored_checkpoint *stored);
bool daemon_has_checkpoint(const struct control *control, const struct daemon_record *daemon);
/* The number of the daemon's last checkpoint to be dropped, or 0. Later ones count on from it. */
uint64_t daemon_dropped_checkpoint(const struct daemon_record *daemon);
/* Whether a backup's entry is a checkpoint that was dropped since, or is a namesake's. */
bool checkpoint_entry_is_stale(struct control *control, const char *key, const char *value);
/* Takes over `holders`. */
void checkpoint_announce(struct control *control, json_t *transaction, const char *name,
                         const struct manifest *manifest, const struct identity *daemon,
                         json_t *holders);
/*
 * Has a node fetch each layer in turn. `done` gets the first failure, or else the last answer. With
 * `hold`, they stay for a while even if the store stops naming them, and go if it never does.
 */
void layers_fetch(struct control *control, const struct manifest *manifest, json_t *holders,
                  bool hold, uint64_t node_id, call_done *done, void *argument);
job_step api_checkpoint_ls, api_checkpoint_get, api_checkpoint_drop;

/* take.c */
job_step api_checkpoint_take, api_node_checkpoint;

/* periodic.c: starts or stops the tenant's periodic checkpoints, as its record says. */
void checkpoints_schedule(struct tenant *tenant, const struct daemon_record *record);

/* revive.c. The job, whose key is the tenant's, ends when the worker has the daemon. */
void checkpoint_revive(struct job *job, const struct daemon_record *record);
int checkpoint_check_size(const struct control *control, const struct manifest *manifest,
                          struct error *error);

/* restore.c */
job_step api_checkpoint_restore, api_node_restorable;
