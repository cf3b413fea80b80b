#include "control/blobs/luggage.h"

#include "common/heap.h"
#include "control/blobs/blobs.h"

struct loading {
    struct job *owner;
    job_step *again;
    const struct mesh_kind *kind;
    size_t next; /* among the job's arguments, which are the digests */
    struct blob_name name;
    uint64_t bytes; /* of that blob */
    uint64_t total;
    struct buffer slice;
    struct buffer luggage;
};

bool luggage_is_needed(const struct control *control, const char *kind)
{
    const struct mesh_kind *found = kinds_find(control->config->kinds, kind);

    return found && found->flags & MESH_KIND_READS_BLOBS;
}

static void release(struct job *job)
{
    struct loading *loading = job->state;

    buffer_free(&loading->slice);
    buffer_free(&loading->luggage);
    free(loading);
}

static void on_ended(struct job *job, json_t *result, const struct error *error)
{
    struct loading *loading = job->state;

    if (error) {
        job_refuse(loading->owner, error);
        return;
    }
    loading->owner->luggage = loading->luggage;
    loading->luggage = (struct buffer){0};
    loading->again(loading->owner);
}

static void prepare_kind(struct job *job)
{
    const struct loading *loading = job->state;

    if (loading->kind->prepare)
        loading->kind->prepare();
}

static void read_blob(struct job *job)
{
    struct shelf *shelf = job->control->config->shelf;
    struct loading *loading = job->state;

    if (shelf->read(shelf, &loading->name, 0, loading->bytes + 1, &loading->slice, &job->error) < 0)
        return;
    if (loading->slice.length != loading->bytes) {
        error_format(&job->error, -EBADMSG, "the blob %s changed while it was read",
                     loading->name.digest.hex);
        return;
    }
    luggage_write(&loading->luggage, loading->name.digest.hex, &loading->slice);
}

static bool check_room(struct job *job, const json_t *described)
{
    struct loading *loading = job->state;

    loading->bytes = (uint64_t)json_integer_value(json_object_get(described, "bytes"));
    if (loading->bytes <= MESH_BLOBS_SIZE_MAX - loading->total)
        return true;
    job_fail(job, -EMSGSIZE, "a daemon of the kind '%s' may have %zu bytes of blobs at most",
             loading->kind->name, MESH_BLOBS_SIZE_MAX);
    return false;
}

static void fetch_next(struct job *job);

static void on_fetched(void *argument, json_t *result, const struct error *error)
{
    struct job *job = argument;
    struct loading *loading = job->state;

    if (error) {
        job_refuse(job, error);
    } else if (check_room(job, result)) {
        loading->total += loading->bytes;
        job_offload(job, read_blob, fetch_next);
    }
}

static void fetch_next(struct job *job)
{
    struct loading *loading = job->state;
    const json_t *digest =
        json_array_get(json_object_get(job->arguments, "blobs"), loading->next++);

    if (!digest) {
        job_offload(job, prepare_kind, job_reply_with_result);
        return;
    }
    if (!digest_parse(json_string_value(digest), &loading->name.digest)) {
        job_fail(job, -EINVAL, "one of its blobs is not a digest");
        return;
    }
    /* If the directory shows already that it is too large, it is not even fetched. */
    json_t *listed = catalogue_find(job->control, loading->name.digest.hex);
    if (check_room(job, listed))
        api_blob_fetch(
            job_create_own(job->control, blob_name_to_json(&loading->name), on_fetched, job));
    json_decref(listed);
}

bool luggage_awaits(struct job *owner, const char *kind, json_t *blobs, job_step *again)
{
    struct control *control = owner->control;

    if (owner->luggage.length || !luggage_is_needed(control, kind))
        return false;
    struct job *job = job_create_own(control, json_pack("{sO*}", "blobs", blobs), NULL, NULL);
    struct loading *loading = job->state = NEW(struct loading);
    *loading = (struct loading){owner, again, kinds_find(control->config->kinds, kind),
                                .name.area = AREA_BLOBS};
    luggage_begin(&loading->luggage);
    job->release = release;
    job->ended = on_ended;
    fetch_next(job);
    return true;
}

const struct daemon_record *luggage_owner(struct control *control, const char *digest)
{
    const json_t *blob;
    size_t i;

    for (const struct daemon_record *record = directory_daemon_after(&control->directory, "");
         record; record = directory_daemon_after(&control->directory, record->name))
        json_array_foreach(record->blobs, i, blob)
            if (strcmp(json_string_value(blob) ?: "", digest) == 0 &&
                luggage_is_needed(control, record->kind))
                return record;
    return NULL;
}
