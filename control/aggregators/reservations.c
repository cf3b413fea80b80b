/*
 * Reservations: one holder's claim on a named resource, until a time. Nothing is written when a
 * claim expires, since whoever reads it has a clock. A resource stays known, as free, until it is
 * forgotten.
 */
#include "common/text.h"
#include "control/aggregators/aggregators.h"
#include "dataplane/transport/json_fields.h"

static const char *text_at(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

/* NULL if it is absent, or this release cannot read it. */
static json_t *load(const struct control *control, const char *name)
{
    return record_find(control->store, RESERVATION_PREFIX, name);
}

/* NULL if it is free. */
static const char *holder_of(const struct control *control, const json_t *document)
{
    return json_integer_value(json_object_get(document, "expires_ms")) > control_wall_ms(control)
               ? text_at(document, "holder")
               : NULL;
}

static json_t *describe(struct control *control, const char *name, const json_t *document)
{
    const char *holder = holder_of(control, document);
    const char *node_name = text_at(document, "node");
    const struct node_record *node = directory_node_named(&control->directory, node_name ?: "");
    json_int_t expires = json_integer_value(json_object_get(document, "expires_ms"));
    const char *state = json_is_true(json_object_get(document, "active")) ? "active" : "reserved";
    struct subnet_text of_node = subnet_format(node ? node_subnet(node) : (struct subnet){0});

    return json_pack("{ss ss ss? ss ss? so so}", "name", name, "state", holder ? state : "free",
                     "holder", holder, "subnet",
                     node ? of_node.text : text_at(document, "subnet") ?: "root", "node", node_name,
                     "expires_ms", holder ? json_integer(expires) : json_null(), "left_ms",
                     holder ? json_integer(expires - control_wall_ms(control)) : json_null());
}

/* There is some slack, since claims that race may pass the limit. */
static json_t *all_names(const struct control *control)
{
    return store_page(control->store, RESERVATION_PREFIX, NULL, (size_t)2 * RESERVATIONS_MAX);
}

json_t *reservations_list(struct control *control)
{
    json_t *names = all_names(control);
    json_t *all = json_object();
    const json_t *item;
    size_t i;

    json_array_foreach(names, i, item) {
        const char *name = json_string_value(item);
        json_t *document = load(control, name);
        if (document)
            json_object_set_new(all, name, describe(control, name, document));
        json_decref(document);
    }
    json_decref(names);
    return all;
}

/* Takes over `document`. With NULL the resource is forgotten. */
static void store(struct job *job, json_t *document, job_step *retry)
{
    const char *name = job_text(job, "name");
    struct record_key key = record_key(RESERVATION_PREFIX, name);
    json_t *transaction = transaction_create();

    json_decref(job->result);
    job->result =
        document ? describe(job->control, name, document) : json_pack("{ss}", "name", name);
    transaction_replace(transaction, key.text, store_revision(job->control->store, key.text),
                        document);
    job_commit(job, transaction, retry, job_reply_with_result);
}

static const char *claimant(const struct job *job)
{
    return job_text(job, "holder") ?: job->caller.peer.name;
}

static int check_holder(const struct job *job, const json_t *document, struct error *error)
{
    const char *holder = holder_of(job->control, document);
    json_int_t left =
        json_integer_value(json_object_get(document, "expires_ms")) - control_wall_ms(job->control);

    if (text_check_name("holder", claimant(job), error) < 0)
        return error->code;
    if (!holder || strcmp(holder, claimant(job)) == 0)
        return 0;
    return FAIL(error, -EBUSY,
                "'%s' is held by '%.63s' for %lld s more: wait, or act for it with --holder",
                job_text(job, "name"), holder, howmany(left, 1000));
}

static int check_room(const struct control *control, struct error *error)
{
    json_t *names = all_names(control);
    size_t count = json_array_size(names);

    json_decref(names);
    return count < RESERVATIONS_MAX
               ? 0
               : FAIL(error, -ENOSPC,
                      "the cluster knows %d resources: `meshctl release NAME --forget` one",
                      RESERVATIONS_MAX);
}

/* Unless it is told, a resource stays where it is. A new one is on the node of its name, if any. */
static int place(struct job *job, json_t *document, struct error *error)
{
    struct directory *directory = &job->control->directory;
    const char *node_name = job_text(job, "node");
    const char *subnet_text = job_text(job, "subnet");
    struct subnet subnet = own_subnet(job->control);

    if (!node_name && !subnet_text && json_object_get(document, "subnet"))
        return 0;
    const struct node_record *node =
        subnet_text ? NULL : directory_node_named(directory, node_name ?: job_text(job, "name"));
    if (node_name && !node)
        return FAIL(error, -ENOENT, "there is no node named '%.80s': `meshctl nodes` lists them",
                    node_name);
    if (subnet_text && !subnet_parse(subnet_text, &subnet))
        return FAIL(error, -EINVAL, "a subnet is " SUBNET_FORM);
    json_object_update_new(document,
                           json_pack("{ss? ss}", "node", node ? node->name : NULL, "subnet",
                                     subnet_format(node ? node_subnet(node) : subnet).text));
    return 0;
}

static int claim(struct job *job, json_t *document, bool is_new, struct error *error)
{
    uint64_t ms;

    if (!field_number(job->arguments, "for_ms", RESERVATION_MS_MAX, &ms) || ms == 0)
        return FAIL(error, -EINVAL, "a reservation lasts from 1 ms to 365 days");
    if (text_check_name("resource", job_text(job, "name") ?: "", error) < 0 ||
        check_holder(job, document, error) < 0 || (is_new && check_room(job->control, error) < 0) ||
        place(job, document, error) < 0)
        return error->code;
    /* Renewing a claim that is in use does not make it unused. */
    bool is_active = job_flag(job, "active") || (holder_of(job->control, document) &&
                                                 json_is_true(json_object_get(document, "active")));
    json_object_update_new(document,
                           json_pack("{ss sb sI}", "holder", claimant(job), "active", is_active,
                                     "expires_ms", control_wall_ms(job->control) + (json_int_t)ms));
    return 0;
}

static void reserve(struct job *job)
{
    json_t *known = load(job->control, job_text(job, "name") ?: "");
    json_t *document = known ?: json_pack("{si}", "version", RECORD_VERSION);

    if (claim(job, document, !known, &job->error) == 0)
        store(job, json_incref(document), reserve);
    else
        job_refuse(job, &job->error);
    json_decref(document);
}

/* {"name", "for_ms", "holder", "active", "node" or "subnet"} */
void api_reserve(struct job *job)
{
    job_sync(job, reserve);
}

static void release(struct job *job)
{
    const char *name = job_text(job, "name") ?: "";
    json_t *document = load(job->control, name);

    if (!document) {
        job_fail(job, -ENOENT,
                 "there is no resource named '%.80s': `meshctl reservations` lists them", name);
    } else if (check_holder(job, document, &job->error) < 0) {
        job_refuse(job, &job->error);
    } else {
        json_object_update_new(document,
                               json_pack("{sn sb si}", "holder", "active", false, "expires_ms", 0));
        store(job, job_flag(job, "forget") ? NULL : json_incref(document), release);
    }
    json_decref(document);
}

/* {"name", "holder", "forget"} */
void api_release(struct job *job)
{
    job_sync(job, release);
}

static void list(struct job *job)
{
    json_t *all = reservations_list(job->control);
    json_t *rows = json_array();
    const char *name;
    json_t *row;

    json_object_foreach(all, name, row)
        json_array_append(rows, row);
    json_decref(all);
    job_reply(job, json_pack("{so sb}", "reservations", rows, "stale", job->stale));
}

void api_reservations(struct job *job)
{
    job_try_sync(job, list);
}
