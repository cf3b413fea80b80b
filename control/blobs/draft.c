#include "control/blobs/blobs.h"

void draft_begin(struct draft *draft)
{
    draft->id = random_id();
    digester_start(&draft->digester);
}

/* The caller may be several nodes away from the disk. */
static int blame_node(struct job *job)
{
    return FAIL(&job->error, job->error.code, "on node '%s', %s", control_name(job->control),
                job->error.text);
}

int draft_append(struct job *job, struct draft *draft, const void *data, size_t length)
{
    struct shelf *shelf = job->control->config->shelf;

    if (draft->digester.bytes + length > BLOB_SIZE_MAX)
        return FAIL(&job->error, -EMSGSIZE, "a blob is limited to %zu bytes", BLOB_SIZE_MAX);
    digester_add(&draft->digester, data, length);
    return shelf->append(shelf, draft->id, data, length, &job->error) < 0 ? blame_node(job) : 0;
}

int draft_keep(struct job *job, struct draft *draft, struct blob_name *name)
{
    struct shelf *shelf = job->control->config->shelf;
    struct digest digest = digester_finish(&draft->digester);

    if (name->digest.hex[0] && !digest_equal(&digest, &name->digest))
        return FAIL(&job->error, -EBADMSG, "its bytes do not match its digest");
    name->digest = digest;
    if (shelf->keep(shelf, draft->id, name, &job->error) < 0)
        return blame_node(job);
    draft->id = 0;
    return 0;
}

static void discard(struct job *job)
{
    struct shelf *shelf = job->control->config->shelf;

    shelf->discard(shelf, job->key.id);
}

void draft_abandon(struct control *control, struct draft *draft)
{
    /* A node that is stopping leaves it for its next start. */
    if (draft->id && !control->stopping) {
        struct job *job = job_create_own(control, NULL, NULL, NULL);
        job->key.id = draft->id;
        job_offload(job, discard, job_drop);
    }
    draft->id = 0;
}

json_t *blob_name_to_json(const struct blob_name *name)
{
    return json_pack("{ss sb}", "digest", name->digest.hex, "layer", name->area == AREA_LAYERS);
}

bool job_blob_name(struct job *job, struct blob_name *name)
{
    name->area = job_flag(job, "layer") ? AREA_LAYERS : AREA_BLOBS;
    if (digest_parse(job_text(job, "digest"), &name->digest))
        return true;
    job_fail(job, -EINVAL, "a digest is %d hexadecimal digits", 2 * DIGEST_SIZE);
    return false;
}
