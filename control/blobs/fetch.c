/*
 * blob.fetch: makes sure that this node has a good copy of a blob. It checks its own, and failing
 * that tries each other node in turn, since a copy may be missing or damaged anywhere.
 */
#include "common/heap.h"
#include "common/log.h"
#include "control/blobs/blobs.h"
#include "control/cluster/heartbeat.h"
#include "control/cluster/peers.h"

#define CHECK_SLICES 16 /* in one offloaded step, so that the pool is shared */

struct fetch {
    struct blob_name name;
    struct draft draft;
    struct buffer slice;
    bool last;
    bool good;
    json_t *holders;
    bool past_holders; /* and asking the other nodes */
    char peer[NAME_SIZE];
    struct error trouble; /* the most telling so far */
};

static void release(struct job *job)
{
    struct fetch *fetch = job->state;

    draft_abandon(job->control, &fetch->draft);
    buffer_free(&fetch->slice);
    json_decref(fetch->holders);
    free(fetch);
}

static void succeed(struct job *job)
{
    const struct fetch *fetch = job->state;

    job->result =
        json_pack("{ss sI ss}", "digest", fetch->name.digest.hex, "bytes",
                  (json_int_t)fetch->draft.digester.bytes, "node", control_name(job->control));
    if (fetch->name.area == AREA_BLOBS && job->control->store->available)
        catalogue_register(job);
    else
        job_reply_with_result(job);
}

static const struct node_record *next_peer(struct control *control, struct fetch *fetch)
{
    for (;;) {
        const struct node_record *node = directory_node_after(&control->directory, fetch->peer);
        if (!node && fetch->past_holders)
            return NULL;
        fetch->past_holders |= !node;
        TEXT_COPY(fetch->peer, node ? node->name : "");
        if (node && node->node_id != control->node_id &&
            holders_include(fetch->holders, node->node_id) != fetch->past_holders &&
            heartbeat_health(control, node->node_id) != HEALTH_UNREACHABLE)
            return node;
    }
}

static void ask(struct job *job);

static void try_next_peer(struct job *job)
{
    struct fetch *fetch = job->state;

    draft_abandon(job->control, &fetch->draft);
    if (!next_peer(job->control, fetch)) {
        job_fail(job, -ENOENT, "no node in reach has a good copy of %s%s%s", fetch->name.digest.hex,
                 fetch->trouble.code ? ": " : "", fetch->trouble.text);
        return;
    }
    draft_begin(&fetch->draft);
    ask(job);
}

static void store_slice(struct job *job)
{
    struct fetch *fetch = job->state;

    if (draft_append(job, &fetch->draft, fetch->slice.data, fetch->slice.length) < 0 ||
        !fetch->last)
        return;
    fetch->good = draft_keep(job, &fetch->draft, &fetch->name) == 0;
    /* That is the peer's fault, whereas any other failure is this node's and ends the job. */
    if (job->error.code == -EBADMSG)
        job->error.code = 0;
}

static void on_stored(struct job *job)
{
    struct fetch *fetch = job->state;

    if (!fetch->last) {
        ask(job);
    } else if (fetch->good) {
        succeed(job);
    } else {
        error_format(&fetch->trouble, -EBADMSG, "the copy on node '%s' is damaged", fetch->peer);
        log_warning("blob %s: %s", fetch->name.digest.hex, fetch->trouble.text);
        try_next_peer(job);
    }
}

static void on_slice(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    struct fetch *fetch = job->state;
    json_t *payload = json_object_get(result, CALL_PAYLOAD);

    fetch->last = json_is_true(json_object_get(result, "last"));
    if (error && error->code != -ENOENT)
        fetch->trouble = *error;
    if (!json_is_string(payload) || (!fetch->last && json_string_length(payload) == 0)) {
        try_next_peer(job);
        return;
    }
    fetch->slice.length = 0;
    buffer_append(&fetch->slice, json_string_value(payload), json_string_length(payload));
    job_offload(job, store_slice, on_stored);
}

static void ask(struct job *job)
{
    struct fetch *fetch = job->state;
    const struct node_record *node = directory_node_named(&job->control->directory, fetch->peer);

    if (!node) {
        try_next_peer(job);
        return;
    }
    json_t *arguments = blob_name_to_json(&fetch->name);
    json_object_set_new(arguments, "offset", json_integer((json_int_t)fetch->draft.digester.bytes));
    json_object_set(arguments, "keep", json_object_get(job->arguments, "keep"));
    job_hold_layers(job);
    peers_call(job->control, node, "blob.read", arguments, BLOB_TIMEOUT, on_slice, job);
}

static void check_own_copy(struct job *job)
{
    struct shelf *shelf = job->control->config->shelf;
    struct fetch *fetch = job->state;
    struct digester *digester = &fetch->draft.digester;
    struct error missing;

    for (unsigned i = 0; i < CHECK_SLICES && !fetch->last; i++) {
        fetch->last = shelf->read(shelf, &fetch->name, digester->bytes, BLOB_SLICE, &fetch->slice,
                                  &missing) < 0;
        if (fetch->last)
            return;
        digester_add(digester, fetch->slice.data, fetch->slice.length);
        fetch->last = fetch->slice.length < BLOB_SLICE;
    }
    if (!fetch->last)
        return;
    struct digest digest = digester_finish(digester);
    fetch->good = digest_equal(&digest, &fetch->name.digest);
    if (!fetch->good)
        error_format(&fetch->trouble, -EBADMSG, "this node's copy is damaged");
}

static void on_checked(struct job *job)
{
    const struct fetch *fetch = job->state;

    job_hold_layers(job);
    if (fetch->trouble.code)
        log_warning("blob %s: %s", fetch->name.digest.hex, fetch->trouble.text);
    if (!fetch->last)
        job_offload(job, check_own_copy, on_checked);
    else if (fetch->good)
        succeed(job);
    else
        try_next_peer(job);
}

static void begin(struct job *job)
{
    struct fetch *fetch = job->state;

    if (fetch->name.area == AREA_BLOBS) {
        json_t *record = catalogue_find(job->control, fetch->name.digest.hex);
        if (!record) {
            job_fail(job, -ENOENT, "there is no blob %s: `meshctl blob ls` lists them",
                     fetch->name.digest.hex);
            return;
        }
        fetch->holders = json_incref(json_object_get(record, "holders"));
        json_decref(record);
    } else {
        fetch->holders = json_incref(json_object_get(job->arguments, "holders"));
    }
    digester_start(&fetch->draft.digester);
    job_offload(job, check_own_copy, on_checked);
}

/* {"digest", "layer", "holders": the ids of the nodes to ask first, for a layer, "keep"} */
void api_blob_fetch(struct job *job)
{
    if (job_pass_on(job, "blob.fetch"))
        return;
    struct fetch *fetch = job->state = NEW(struct fetch);
    job->release = release;
    job_hold_layers(job);
    if (job_blob_name(job, &fetch->name))
        job_try_sync(job, begin);
}
