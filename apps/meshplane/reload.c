#include "apps/meshplane/reload.h"

#include "common/heap.h"
#include "common/text.h"
#include "control/job.h"

struct reading {
    struct reloader *reloader;
    bool is_whole;
    struct node_config config;
    struct error error;
};

static void release(struct job *job)
{
    struct reading *reading = job->state;

    reading->reloader->is_reading = false;
    credentials_wipe(&reading->config.credentials);
    json_decref(reading->config.metadata);
    free(reading);
}

/* The paths never change, so this thread may read them. */
static void read_files(struct job *job)
{
    struct reading *reading = job->state;
    const struct node_config *node = reading->reloader->node;

    if (reading->is_whole)
        node_config_load(node->path, &reading->config, &reading->error);
    else
        credentials_load(node->credentials.path, &reading->config.credentials, &reading->error);
}

static void apply(struct job *job)
{
    struct reading *reading = job->state;
    struct credentials *own = &reading->reloader->node->credentials;
    uint64_t wall = job->control->endpoint.time.wall;

    if (reading->is_whole && !reading->error.code) {
        log_set_level(reading->config.log_level);
        log_info("read the config again, for its log level and its certificate");
    }
    if (!reading->error.code &&
        credentials_adopt(own, &reading->config.credentials, wall, &reading->error) > 0) {
        calls_show_certificate(&job->control->endpoint);
        reading->reloader->renewal = (struct renewal){0};
        log_info("the certificate now lasts until %s",
                 text_from_date(own->certificate.not_after).text);
    } else if (reading->error.code) {
        log_warning("keeping the present certificate: %s", reading->error.text);
    } else if (!reading->is_whole && wall / SECOND < own->certificate.not_after) {
        log_warning("the certificate expires at %s: renew it with `meshctl renew`",
                    text_from_date(own->certificate.not_after).text);
    }
    job_drop(job);
}

void reloader_tick(struct reloader *reloader)
{
    if (reloader->is_reading ||
        !(reloader->is_wanted || renewal_is_due(&reloader->renewal, &reloader->node->credentials,
                                                reloader->control->endpoint.time.wall)))
        return;
    struct job *job = job_create_own(reloader->control, NULL, NULL, NULL);
    struct reading *reading = job->state = NEW(struct reading);
    job->release = release;
    reading->reloader = reloader;
    reading->is_whole = reloader->is_wanted;
    reloader->is_reading = true;
    reloader->is_wanted = false;
    job_offload(job, read_files, apply);
}
