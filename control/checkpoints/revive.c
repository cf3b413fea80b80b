/* Starts a daemon from its checkpoint: fetches and verifies each layer, and pours it in. */
#include "common/heap.h"
#include "control/blobs/blobs.h"
#include "control/checkpoints/checkpoints.h"
#include "control/checkpoints/frame.h"

struct revival {
    struct stored_checkpoint stored;
    unsigned layer;
    uint64_t offset; /* in the layer */
    uint64_t bytes;  /* of snapshot so far in the layer */
    struct buffer frame;
    struct buffer slice;
};

static void release(struct job *job)
{
    struct revival *revival = job->state;

    stored_checkpoint_free(&revival->stored);
    buffer_free(&revival->frame);
    buffer_free(&revival->slice);
    free(revival);
}

/* Ends the job if its daemon has been stopped or placed again meanwhile. */
static struct tenant *tenant_of(struct job *job)
{
    struct tenant *tenant = tenant_at(job->control, &job->key);

    if (!tenant)
        job_fail(job, -ECANCELED, "it was stopped, or placed again");
    return tenant;
}

static void read_frame(struct job *job)
{
    struct shelf *shelf = job->control->config->shelf;
    struct revival *revival = job->state;
    const struct layer *layer = &revival->stored.manifest.layers[revival->layer];

    if (shelf->read(shelf, &(struct blob_name){AREA_LAYERS, layer->digest}, revival->offset,
                    FRAME_SIZE_MAX, &revival->frame, &job->error) < 0)
        return;
    struct reader reader = reader_of(revival->frame.data, revival->frame.length);
    if (frame_unpack(&reader, &revival->slice, &job->error) < 0)
        return;
    revival->offset += revival->frame.length - reader.left;
    revival->bytes += revival->slice.length;
    if (revival->bytes > layer->bytes)
        error_format(&job->error, -EINVAL, "a layer holds more than its manifest says");
}

static void pour(struct job *job);

static void on_poured(struct job *job, struct order *order)
{
    struct revival *revival = job->state;

    if (revival->layer == revival->stored.manifest.layer_count)
        job_reply(job, json_object());
    else
        job_offload(job, read_frame, pour);
}

static void pour(struct job *job)
{
    struct revival *revival = job->state;
    const struct manifest *manifest = &revival->stored.manifest;
    const struct tenant *tenant = tenant_of(job);

    if (!tenant)
        return;
    struct order *order = order_about(ORDER_RESTORE, tenant->worker, &job->key);
    order->data = revival->slice;
    revival->slice = (struct buffer){0};
    order->restore.ends_layer = revival->offset >= manifest->layers[revival->layer].stored_bytes;
    if (order->restore.ends_layer) {
        revival->layer++;
        revival->offset = revival->bytes = 0;
    }
    order->restore.ends_checkpoint = revival->layer == manifest->layer_count;
    job_order(job, order, on_poured);
}

static void on_fetched(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    struct tenant *tenant = tenant_of(job);

    if (!tenant)
        return;
    struct order *order = error ? NULL : tenant_spawn_order(tenant, job);
    if (!order) {
        job_refuse(job, error ? error : &job->error);
        return;
    }
    order->daemon.has_checkpoint = true;
    job_order(job, order, on_poured);
}

int checkpoint_check_size(const struct control *control, const struct manifest *manifest,
                          struct error *error)
{
    uint64_t limit = control->config->daemons->max_snapshot_bytes;

    for (unsigned i = 0; i < manifest->layer_count; i++)
        if (manifest->layers[i].bytes > limit)
            return FAIL(error, -EMSGSIZE,
                        "the checkpoint has a layer of %" PRIu64
                        " bytes, over the max_snapshot_bytes of node '%s', %" PRIu64,
                        manifest->layers[i].bytes, control_name(control), limit);
    return 0;
}

void checkpoint_revive(struct job *job, const struct daemon_record *record)
{
    struct control *control = job->control;
    struct revival *revival = job->state = NEW(struct revival);
    struct stored_checkpoint *stored = &revival->stored;

    job->release = release;
    if (stored_checkpoint_load(control, record, stored, &job->error) < 0 ||
        checkpoint_check_size(control, &stored->manifest, &job->error) < 0)
        job_refuse(job, &job->error);
    else
        layers_fetch(control, &stored->manifest, json_object_get(stored->record, "holders"), false,
                     control->node_id, on_fetched, job);
}
