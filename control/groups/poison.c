#include "control/groups/poison.h"

#include "common/guard.h"
#include "common/heap.h"
#include "common/log.h"
#include "control/meshos/meshos.h"
#include "dataplane/transport/json_fields.h"

#define CRASH_TRIES 2
#define SUSPECTS_MAX 16
#define LISTED_MAX 32 /* for each daemon, so that they fit one value of the store */
#define LISTING_INTERVAL SECOND
#define PAGE_DAEMONS 8

/* What has yet to be written about one daemon. */
struct incident {
    uint64_t origin;
    uint64_t crashed_epoch; /* or 0 */
    struct suspect suspect; /* with no sequence if there is none */
    json_t *events;
    uint64_t listed_at;
    bool writing;
};

static struct incident *incident_of(struct control *control, uint64_t origin)
{
    struct incident *incident = map_get(&control->incidents, origin);

    if (!incident) {
        incident = NEW(struct incident);
        incident->origin = origin;
        incident->events = json_array();
        map_put(&control->incidents, origin, incident);
    }
    control_review_soon(control);
    return incident;
}

void poison_start(struct control *control)
{
    struct trail *trails = control->config->trails;

    for (unsigned i = 0; trails && i < WORKERS_MAX; i++) {
        if (trails[i].origin)
            incident_of(control, trails[i].origin)->suspect =
                (struct suspect){.producer = trails[i].producer, .sequence = trails[i].sequence};
        trails[i].origin = 0;
    }
}

void poison_free(struct control *control)
{
    MAP_FOREACH(struct incident, incident, &control->incidents)
        json_decref(incident->events);
    map_free_all(&control->incidents);
}

void tenant_crash(struct tenant *tenant, const struct suspect *suspect)
{
    struct incident *incident = incident_of(tenant->control, tenant->origin);

    tenant->has_crashed = true;
    meshos_observe_daemon(tenant->control->meshos, tenant->origin);
    incident->crashed_epoch = tenant->epoch;
    incident->suspect = suspect ? *suspect : (struct suspect){0};
}

static bool is_same_input(const json_t *a, const json_t *b)
{
    return json_equal(json_object_get(a, "producer"), json_object_get(b, "producer")) &&
           json_equal(json_object_get(a, "seq"), json_object_get(b, "seq"));
}

/* Takes over `entry`, which replaces any of the same input. The oldest give way. */
static void put_last(json_t *list, json_t *entry, size_t most)
{
    for (size_t i = json_array_size(list); i-- > 0;)
        if (is_same_input(json_array_get(list, i), entry))
            json_array_remove(list, i);
    json_array_append_new(list, entry);
    if (json_array_size(list) > most)
        json_array_remove(list, 0);
}

static json_t *input_to_json(const struct suspect *suspect)
{
    return json_pack("{so sI}", "producer", id_to_json(suspect->producer), "seq",
                     (json_int_t)MIN(suspect->sequence, INT64_MAX));
}

void poison_on_report(struct control *control, const struct order *report)
{
    const struct suspect *suspect = &report->poison.suspect;
    struct tenant *tenant = tenant_at(control, &report->key);

    if (tenant && report->type == REPORT_CRASH) {
        log_error("'%s' has crashed with %s, on %s",
                  directory_daemon(&control->directory, tenant->origin)->name,
                  guard_signal_name(suspect->signal),
                  suspect->producer   ? "an event"
                  : suspect->sequence ? "a timer"
                                      : "a probe or a control signal");
        tenant_crash(tenant, suspect);
    } else if (report->type == REPORT_POISON) {
        json_t *entry = input_to_json(suspect);
        json_object_update_new(
            entry, json_pack("{ss si ss sI sI so}", "input", suspect->producer ? "event" : "timer",
                             "tries", suspect->tries, "reason", report->error.text, "at",
                             (json_int_t)(control->endpoint.time.wall / SECOND), "bytes",
                             (json_int_t)report->poison.bytes, "payload_hex",
                             bytes_to_json(report->data.data, report->data.length)));
        put_last(incident_of(control, report->key.origin)->events, entry, LISTED_MAX);
    }
}

void poison_reconcile(struct tenant *tenant, const struct daemon_record *record)
{
    const json_t *suspects = json_object_get(record->extras, "suspects");
    const json_t *entry;
    size_t i;

    if (!suspects && !tenant->on_probation)
        return;
    struct order *order = tenant_order(tenant, ORDER_SET_ASIDE);
    json_array_foreach(suspects, i, entry) {
        struct suspect suspect = {
            .tries = (unsigned)json_integer_value(json_object_get(entry, "tries")),
            .signal = (int)json_integer_value(json_object_get(entry, "signal"))};
        if (json_is_true(json_object_get(entry, "set_aside")) &&
            field_id(entry, "producer", &suspect.producer) &&
            field_number(entry, "seq", INT64_MAX, &suspect.sequence))
            buffer_append(&order->data, &suspect, sizeof(suspect));
    }
    order->on_probation = tenant->on_probation;
    tenant->on_probation = false;
    control_order(tenant->control, order);
}

/* A second try must never be able to take the group's last copy. */
static unsigned tries_allowed(const struct daemon_record *record, const struct suspect *suspect)
{
    unsigned in_sync = 0;

    for (unsigned i = 0; i < record->standby_count; i++)
        in_sync += record->standbys[i].in_sync;
    /* A process that was killed from outside leaves a trail too, so one proves nothing. */
    return suspect->signal && record->standbys_wanted && in_sync < 2 ? 1 : CRASH_TRIES;
}

static void accuse(const struct daemon_record *record, json_t *document,
                   const struct suspect *suspect)
{
    json_t *suspects = json_incref(json_object_get(document, "suspects")) ?: json_array();
    json_t *entry = input_to_json(suspect);
    json_int_t tries = 1;
    const json_t *known;
    size_t i;

    json_array_foreach(suspects, i, known)
        if (is_same_input(known, entry))
            tries += json_integer_value(json_object_get(known, "tries"));
    json_object_update_new(entry, json_pack("{sI si sb}", "tries", tries, "signal", suspect->signal,
                                            "set_aside", tries >= tries_allowed(record, suspect)));
    put_last(suspects, entry, SUSPECTS_MAX);
    json_object_set_new(document, "suspects", suspects);
}

static void on_stored(struct job *job, json_t *result, const struct error *error)
{
    struct incident *incident = map_get(&job->control->incidents, job->key.origin);
    const json_t *event;
    size_t i;

    incident->writing = false;
    if (!error || error->code == -ECANCELED)
        control_review_soon(job->control);
    if (error)
        return;
    if (!job->arguments && incident->crashed_epoch == job->key.epoch)
        *incident = (struct incident){incident->origin, .events = incident->events};
    if (job->arguments)
        incident->listed_at = control_now(job->control);
    json_array_foreach(job->arguments, i, event)
        if (json_array_get(incident->events, 0) == event)
            json_array_remove(incident->events, 0);
}

/* Takes over both. */
static void store(struct control *control, struct incident *incident, json_t *transaction,
                  json_t *events)
{
    struct job *job = job_create_own(control, events, NULL, NULL);

    incident->writing = true;
    job->key = (struct move_key){incident->origin, incident->crashed_epoch, 0};
    job->ended = on_stored;
    job_commit(job, transaction, NULL, job_reply_with_result);
}

static void store_crash(struct control *control, struct incident *incident,
                        const struct daemon_record *record)
{
    json_t *document = daemon_record_document(record);
    json_t *transaction = transaction_create();

    if (incident->crashed_epoch == record->epoch) {
        json_object_update_new(document, json_pack("{sI sI}", "crashed", (json_int_t)record->epoch,
                                                   "crashes", (json_int_t)record->crashes + 1));
        json_object_del(document, "move"); /* it was not frozen, so it has handed nothing over */
    }
    if (incident->suspect.sequence)
        accuse(record, document, &incident->suspect);
    daemon_record_replace(transaction, record, document);
    store(control, incident, transaction, NULL);
}

static json_t *listed_events(const struct control *control, const char *name)
{
    json_t *document = record_find(control->store, POISON_PREFIX, name);
    json_t *events = json_incref(json_object_get(document, "events"));

    json_decref(document);
    return events ?: json_array();
}

static void store_events(struct control *control, struct incident *incident,
                         const struct daemon_record *record)
{
    struct record_key key = record_key(POISON_PREFIX, record->name);
    json_t *events = listed_events(control, record->name);
    json_t *transaction = transaction_create();
    json_t *event;
    size_t i;

    json_array_foreach(incident->events, i, event)
        put_last(events, json_incref(event), LISTED_MAX);
    transaction_expect(transaction, record_key(DAEMON_PREFIX, record->name).text, record->revision);
    transaction_replace(transaction, key.text, store_revision(control->store, key.text),
                        json_pack("{si so}", "version", RECORD_VERSION, "events", events));
    store(control, incident, transaction, json_copy(incident->events));
}

/* Says whether the incident is closed. */
static bool review(struct control *control, struct incident *incident)
{
    const struct daemon_record *record = directory_daemon(&control->directory, incident->origin);
    bool rests =
        incident->listed_at && control_now(control) < incident->listed_at + LISTING_INTERVAL;

    if (incident->writing)
        return false;
    if (!record)
        return true;
    /* A write that was not confirmed may have taken effect, and must not count twice. */
    if (record->has_crashed && incident->crashed_epoch == record->epoch)
        *incident = (struct incident){incident->origin, .events = incident->events};
    if (incident->crashed_epoch == record->epoch || incident->suspect.sequence)
        store_crash(control, incident, record);
    else if (json_array_size(incident->events) && !rests)
        store_events(control, incident, record);
    else
        return !rests;
    return false;
}

void poison_review(struct control *control)
{
    struct buffer closed = {0};

    MAP_FOREACH(struct incident, incident, &control->incidents)
        if (review(control, incident))
            buffer_append(&closed, &incident->origin, sizeof(incident->origin));
    for (size_t i = 0; i < closed.length / sizeof(uint64_t); i++) {
        struct incident *incident = map_remove(&control->incidents, ((uint64_t *)closed.data)[i]);
        json_decref(incident->events);
        free(incident);
    }
    buffer_free(&closed);
}

static bool is_asked_for(const char *asked, const char *name)
{
    char group[NAME_SIZE];
    unsigned index;

    return !asked || strcmp(asked, name) == 0 ||
           (member_name_split(name, group, &index) && strcmp(asked, group) == 0);
}

static void list_poison(struct job *job)
{
    struct control *control = job->control;
    const char *asked = job_text(job, "name");

    if (asked && !directory_group(&control->directory, asked) && !job_daemon(job, "name"))
        return;
    json_t *names = store_page(control->store, POISON_PREFIX, job_text(job, "after"), PAGE_DAEMONS);
    json_t *daemons = json_array();
    json_t *name;
    size_t i;
    json_array_foreach(names, i, name)
        json_array_append_new(daemons,
                              json_pack("{sO so}", "name", name, "events",
                                        is_asked_for(asked, json_string_value(name))
                                            ? listed_events(control, json_string_value(name))
                                            : json_array()));
    json_decref(names);
    job_reply(job, json_pack("{so sb sb}", "daemons", daemons, "more",
                             json_array_size(daemons) == PAGE_DAEMONS, "stale", job->stale));
}

/* {"name", "after"} */
void api_poison(struct job *job)
{
    job_try_sync(job, list_poison);
}

static void clear_poison(struct job *job)
{
    const struct daemon_record *record = job_daemon(job, "name");

    if (!record)
        return;
    json_t *transaction = transaction_create();
    transaction_delete(transaction, record_key(POISON_PREFIX, record->name).text);
    job->result = json_pack("{ss}", "name", record->name);
    job_commit(job, transaction, NULL, job_reply_with_result);
}

void api_poison_clear(struct job *job)
{
    job_sync(job, clear_poison);
}
