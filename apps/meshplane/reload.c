#include "apps/meshplane/reload.h"

#include "common/heap.h"
#include "common/text.h"
#include "control/job.h"

struct reading {
    struct reloader *reloader;
    bool is_wanted; /* so the config is read too */
    struct node_config config;
    struct error config_error;
    struct credentials credentials;
    struct error credentials_error;
};

static void release(struct job *job)
{
    struct reading *reading = job->state;

    reading->reloader->is_reading = false;
    credentials_wipe(&reading->credentials);
    credentials_wipe(&reading->config.credentials);
    json_decref(reading->config.metadata);
    free(reading);
}

/* The paths never change, so this thread may read them. A pipe would hold it for ever. */
static void read_files(struct job *job)
{
    struct reading *reading = job->state;
    const struct node_config *node = reading->reloader->node;

    if (node->credentials.path[0])
        credentials_load(node->credentials.path, &reading->credentials,
                         &reading->credentials_error);
    else
        error_format(&reading->credentials_error, -ESPIPE, "it did not come from a regular file");
    if (reading->is_wanted && node->credentials.path[0] && file_is_regular(node->path))
        node_config_load(node->path, &reading->config, &reading->config_error);
    else
        error_format(&reading->config_error, -ESPIPE,
                     "the config or its credentials are no regular file");
}

static void apply_certificate(struct reading *reading, struct endpoint *endpoint)
{
    struct credentials *own = &reading->reloader->node->credentials;
    struct error *error = &reading->credentials_error;
    int renewed =
        error->code ?: credentials_adopt(own, &reading->credentials, endpoint->time.wall, error);
    struct date_text expiry = text_from_date(own->certificate.not_after);

    if (renewed < 0) {
        log_warning("keeping the present certificate: %s", error->text);
    } else if (renewed) {
        calls_show_certificate(endpoint);
        reading->reloader->renewal = (struct renewal){0};
        log_info("the certificate now lasts until %s", expiry.text);
    } else {
        log_at(reading->is_wanted ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING,
               "the certificate in %s is unchanged, and lasts until %s: `meshctl renew` extends it",
               file_shown(own->path).text, expiry.text);
    }
}

/* Each of the two stands by itself, so a slip in the config does not hold a renewal up. */
static void apply(struct job *job)
{
    struct reading *reading = job->state;

    if (reading->is_wanted && reading->config_error.code) {
        log_warning("keeping the present log level: %s", reading->config_error.text);
    } else if (reading->is_wanted) {
        log_set_level(reading->config.log_level);
        log_info("read the config again, for its log level");
    }
    apply_certificate(reading, &job->control->endpoint);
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
    reading->is_wanted = reloader->is_wanted;
    reloader->is_reading = true;
    reloader->is_wanted = false;
    job_offload(job, read_files, apply);
}
