/*
 * blob.put and blob.read: a blob's way in from a user and out to anyone, a slice in each call.
 * With "node", both are passed on to that node.
 */
#include "common/heap.h"
#include "control/blobs/blobs.h"
#include "dataplane/transport/json_fields.h"

#define UPLOADS_MAX 16
#define UPLOAD_IDLE_MAX (60 * SECOND)

/* It is in the control core's map between two calls, and its job's during one. */
struct upload {
    uint64_t id;
    uint64_t touched_at;
    struct draft draft;
    struct blob_name name;
    struct buffer slice;
    bool last;
};

static void destroy(struct control *control, struct upload *upload)
{
    if (!upload)
        return;
    draft_abandon(control, &upload->draft);
    buffer_free(&upload->slice);
    free(upload);
}

static void release(struct job *job)
{
    destroy(job->control, job->state);
}

void uploads_expire(struct control *control, bool all)
{
    struct map uploads = control->uploads;

    control->uploads = (struct map){0};
    MAP_FOREACH(struct upload, upload, &uploads) {
        if (all || control_now(control) >= upload->touched_at + UPLOAD_IDLE_MAX)
            destroy(control, upload);
        else
            map_put(&control->uploads, upload->id, upload);
    }
    map_free(&uploads);
}

static void write_slice(struct job *job)
{
    struct upload *upload = job->state;

    if (draft_append(job, &upload->draft, upload->slice.data, upload->slice.length) == 0 &&
        upload->last)
        draft_keep(job, &upload->draft, &upload->name);
}

static void on_written(struct job *job)
{
    struct upload *upload = job->state;

    job->result =
        json_pack("{ss sI ss}", "digest", upload->name.digest.hex, "bytes",
                  (json_int_t)upload->draft.digester.bytes, "node", control_name(job->control));
    if (!upload->last) {
        upload->touched_at = control_now(job->control);
        destroy(job->control, map_remove(&job->control->uploads, upload->id));
        map_put(&job->control->uploads, upload->id, upload);
        job->state = NULL;
    }
    if (upload->last && upload->name.area == AREA_BLOBS)
        catalogue_register(job);
    else
        job_reply_with_result(job);
}

static void start_writing(struct job *job)
{
    job_hold_layers(job);
    job_offload(job, write_slice, on_written);
}

/* {"upload": an id of the caller's, "offset", "payload", "last", "layer", "keep"} */
void api_blob_put(struct job *job)
{
    struct control *control = job->control;
    json_t *payload = json_object_get(job->arguments, CALL_PAYLOAD);
    uint64_t offset;
    uint64_t id;

    if (job_pass_on(job, "blob.put"))
        return;
    if (!field_id(job->arguments, "upload", &id) || !json_is_string(payload) ||
        !field_number(job->arguments, "offset", BLOB_SIZE_MAX, &offset)) {
        job_fail(job, -EINVAL, "the request is malformed");
        return;
    }
    uploads_expire(control, false);
    struct upload *upload = job->state = map_remove(&control->uploads, id);
    job->release = release;
    if (!upload && offset == 0 && control->uploads.count < UPLOADS_MAX) {
        upload = job->state = NEW(struct upload);
        upload->id = id;
        upload->name.area = job_flag(job, "layer") ? AREA_LAYERS : AREA_BLOBS;
        draft_begin(&upload->draft);
    }
    if (!upload || upload->draft.digester.bytes != offset) {
        job_fail(job, -EBUSY, "the upload was dropped, or %d others are under way: try again",
                 UPLOADS_MAX);
        return;
    }
    upload->last = job_flag(job, "last");
    upload->slice.length = 0;
    buffer_append(&upload->slice, json_string_value(payload), json_string_length(payload));
    /* A removal of the same blob that this node has yet to see would take the new file with it. */
    if (upload->last)
        job_sync(job, start_writing);
    else
        start_writing(job);
}

struct reading {
    struct blob_name name;
    uint64_t offset;
    struct buffer slice;
};

static void release_reading(struct job *job)
{
    buffer_free(&((struct reading *)job->state)->slice);
    free(job->state);
}

static void read_slice(struct job *job)
{
    struct shelf *shelf = job->control->config->shelf;
    struct reading *reading = job->state;

    shelf->read(shelf, &reading->name, reading->offset, BLOB_SLICE, &reading->slice, &job->error);
}

static void on_read(struct job *job)
{
    const struct buffer *slice = &((struct reading *)job->state)->slice;

    job_reply(job, json_pack("{so sb}", CALL_PAYLOAD, payload_to_json(slice->data, slice->length),
                             "last", slice->length < BLOB_SLICE));
}

/* {"digest", "layer", "offset", "keep"} gives {"payload", "last"}. */
void api_blob_read(struct job *job)
{
    if (job_pass_on(job, "blob.read"))
        return;
    struct reading *reading = job->state = NEW(struct reading);
    job->release = release_reading;
    if (!job_blob_name(job, &reading->name))
        return;
    job_hold_layers(job);
    if (field_number(job->arguments, "offset", BLOB_SIZE_MAX, &reading->offset))
        job_offload(job, read_slice, on_read);
    else
        job_fail(job, -EINVAL, "the request has no offset");
}
