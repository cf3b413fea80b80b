/* The methods that clients, operators and other nodes call. The control core's thread. */
#pragma once

#include "control/job.h"

#define DAEMON_EXISTS_FORMAT \
    "a daemon named '%s' exists already: choose another name, or `meshctl stop` it first"

/* api.c: checks the caller's role, and starts the method's job. */
call_handler api_handle;

/* lifecycle.c */
struct spawn_request {
    const char *name;
    struct placement_request placement;
    json_t *settings;
    size_t ring_bytes;      /* or 0 */
    uint64_t memory_bytes;  /* or 0 */
    uint64_t checkpoint_ms; /* or 0 */
    json_t *blobs;          /* or NULL */
    bool pinned;
};

/* The request borrows from `arguments`. */
int spawn_request_read(json_t *arguments, struct spawn_request *request, struct error *error);
/* The same for a job's arguments, with the node that they name. Fails the job if they are wrong. */
bool spawn_request_of(struct job *job, struct spawn_request *request);
/* The fields that can be changed while the daemon runs. */
json_t *wishes_to_json(const struct spawn_request *request);
job_step api_spawn, api_update, api_stop;
/* Waits until the node has acted on the directory, if it answers, and then replies with `result`.
 */
void api_reply_once_applied(struct job *job, uint64_t node_id);

/* edges.c */
job_step api_connect, api_disconnect;

/* backup.c */
job_step api_export, api_import;
void export_drop(struct control *control, uint64_t session);
void exports_free(struct control *control);

/* listing.c */
json_t *api_describe_daemon(struct control *control, const struct daemon_record *record);
job_step api_lookup, api_ls, api_show;

/* state.c */
job_step api_state, api_node_state;

/* explain.c */
job_step api_explain;

/* members.c */
job_step api_nodes, api_forget, api_revoke, api_revoked;

/* inspect.c */
job_step api_stats, api_node_stats, api_node_inspect;
