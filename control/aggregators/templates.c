/* Templates, as the store has them. A group copies its template, and never looks at it again. */
#include "common/text.h"
#include "control/aggregators/aggregators.h"
#include "control/aggregators/declarations.h"

json_t *template_load(const struct control *control, const char *name)
{
    json_t *document = record_find(control->store, TEMPLATE_PREFIX, name);
    json_t *settings = json_incref(json_object_get(document, "settings"));

    json_decref(document);
    return settings;
}

static json_t *all_names(const struct control *control)
{
    return store_page(control->store, TEMPLATE_PREFIX, NULL, (size_t)2 * TEMPLATES_MAX);
}

static void replace(struct job *job, const char *name, json_t *document, job_step *retry)
{
    struct record_key key = record_key(TEMPLATE_PREFIX, name);
    json_t *transaction = transaction_create();

    transaction_replace(transaction, key.text, store_revision(job->control->store, key.text),
                        document);
    json_decref(job->result);
    job->result = json_pack("{ss}", "name", name);
    job_commit(job, transaction, retry, job_reply_with_result);
}

static void put(struct job *job)
{
    const char *name = job_text(job, "name") ?: "";
    json_t *names = all_names(job->control);
    size_t count = json_array_size(names);
    struct aggregator_spec spec;

    json_decref(names);
    if (text_check_name("template", name, &job->error) < 0 ||
        aggregator_spec_read(json_object_get(job->arguments, "settings"), &spec, &job->error) < 0)
        job_refuse(job, &job->error);
    else if (count >= TEMPLATES_MAX &&
             !store_value(job->control->store, record_key(TEMPLATE_PREFIX, name).text))
        job_fail(job, -ENOSPC,
                 "the cluster has %d templates: remove one with `meshctl aggregator rm --template`",
                 TEMPLATES_MAX);
    else
        replace(job, name,
                json_pack("{si so}", "version", RECORD_VERSION, "settings",
                          aggregator_spec_settings(&spec)),
                put);
}

/* {"name", "settings"} */
void api_template_put(struct job *job)
{
    job_sync(job, put);
}

static void remove_template(struct job *job)
{
    const char *name = job_text(job, "name") ?: "";

    if (store_value(job->control->store, record_key(TEMPLATE_PREFIX, name).text))
        replace(job, name, NULL, remove_template);
    else
        job_fail(job, -ENOENT,
                 "there is no template named '%.80s': `meshctl aggregator ls --templates` lists "
                 "them",
                 name);
}

void api_template_rm(struct job *job)
{
    job_sync(job, remove_template);
}

static void list(struct job *job)
{
    json_t *names = all_names(job->control);
    json_t *templates = json_array();
    struct aggregator_spec spec;
    struct error error;
    json_t *name;
    size_t i;

    json_array_foreach(names, i, name) {
        json_t *settings = template_load(job->control, json_string_value(name));
        json_t *description = json_pack("{sO}", "name", name);
        if (aggregator_spec_read(settings, &spec, &error) == 0)
            json_object_update_new(description, aggregator_spec_describe(&spec));
        json_array_append_new(templates, description);
        json_decref(settings);
    }
    json_decref(names);
    job_reply(job, json_pack("{so sb}", "templates", templates, "stale", job->stale));
}

void api_template_ls(struct job *job)
{
    job_try_sync(job, list);
}
