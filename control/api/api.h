/* The methods that clients, operators and other nodes call. The control core's thread. */
#pragma once

#include "control/job.h"

/* api.c: checks the caller's role, and starts the method's job. */
call_handler api_handle;

/* spawn_request.c */
struct spawn_request {
    const char *name;
    struct placement_request placement;
    json_t *settings;
    size_t ring_bytes;      /* or 0 */
    uint64_t memory_bytes;  /* or 0 */
    uint64_t checkpoint_ms; /* or 0 */
    json_t *blobs;          /* or NULL */
    unsigned copies;        /* or 0 */
    bool pinned;
    enum ack_level ack;
    unsigned standbys;
};

static inline bool spawn_request_is_protected(const struct spawn_request *request)
{
    return request->standbys || request->ack != ACK_PROCESSED;
}

/* The request borrows from `arguments`. */
int spawn_request_read(json_t *arguments, struct spawn_request *request, struct error *error);
/* The same for a job's arguments, with the node that they name. Fails the job if they are wrong. */
bool spawn_request_of(struct job *job, struct spawn_request *request);
/* Wishes are the fields that can change while the daemon runs. Absent ones keep their values. */
int wishes_read(json_t *arguments, struct spawn_request *request, struct error *error);
json_t *wishes_to_json(const struct spawn_request *request);

/* lifecycle.c */

job_step api_spawn, api_update, api_stop;
/* Replies with `result` once the node has acted on the directory, or has failed to answer. */
void api_reply_once_applied(struct job *job, uint64_t node_id);

/* edges.c */
job_step api_connect, api_disconnect;

/* backup.c */
job_step api_export, api_import;
void export_drop(struct control *control, uint64_t session);
void exports_free(struct control *control);

/* listing.c */
json_t *api_describe_daemon(struct control *control, const struct daemon_record *record);
job_step api_ls, api_show;

/* lookup.c */
job_step api_lookup, api_watch;
/* The daemon or group of that name may have changed, or with NULL any. */
void watches_on_change(struct control *control, const char *name);
void watches_tell(struct control *control);

/* ask.c */
job_step api_ask, api_node_ask;
/* state.c */
job_step api_state, api_node_state;

/* explain.c */
job_step api_explain;

/* capture.c */
job_step api_capture;

/* logging.c */
job_step api_log;

/* members.c */
job_step api_nodes, api_forget, api_revoke, api_revoked;

/* checkup.c */
job_step api_checkup, api_node_checkup;

/* inspect.c */
job_step api_stats, api_node_stats, api_node_inspect;
