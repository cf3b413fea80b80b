/*
 * A file goes as soon as this node sees the change that stops naming it. One that the store simply
 * does not name is kept for a day, since the store may be a new one, with a backup yet to import.
 */
#include "common/heap.h"
#include "control/blobs/blobs.h"
#include "control/checkpoints/manifest.h"
#include "control/journal/journal.h"

#define SWEEPS_UNNAMED 24
#define HOLD_TIME BLOB_TIMEOUT

struct sweeper {
    struct control *control;
    json_t *references[AREA_COUNT]; /* how many claims and store keys name each digest */
    json_t *elsewhere; /* how many of a layer's are checkpoints that do not list this node */
    json_t *strays[AREA_COUNT]; /* for how many sweeps each file has had none */
    struct buffer released;     /* struct blob_name */
    json_t *holds;              /* when each held layer's claim lapses */
    struct timer hold_timer;
};

#define NAMES_FOREACH(name, buffer)                                   \
    for (const struct blob_name *name = (const void *)(buffer)->data; \
         name && (const uint8_t *)name < (buffer)->data + (buffer)->length; name++)

static json_int_t add_to(json_t *counts, const char *key, int change)
{
    json_int_t count = json_integer_value(json_object_get(counts, key)) + change;

    if (count > 0)
        json_object_set_new(counts, key, json_integer(count));
    else
        json_object_del(counts, key);
    return count;
}

static void refer(struct sweeper *sweeper, const struct blob_name *name, int change)
{
    if (add_to(sweeper->references[name->area], name->digest.hex, change) <= 0)
        buffer_append(&sweeper->released, name, sizeof(*name));
}

static void refer_to_layers(struct sweeper *sweeper, const char *value, int change)
{
    json_t *record = json_loads(value, 0, NULL);
    struct manifest manifest;
    struct error ignored;
    bool is_held = holders_include(json_object_get(record, "holders"), sweeper->control->node_id);
    bool is_read = manifest_read(json_object_get(record, "manifest"), &manifest, &ignored) == 0;

    for (unsigned i = 0; is_read && i < manifest.layer_count; i++) {
        refer(sweeper, &(struct blob_name){AREA_LAYERS, manifest.layers[i].digest}, change);
        add_to(sweeper->elsewhere, manifest.layers[i].digest.hex, is_held ? 0 : change);
    }
    manifest_free(&manifest);
    json_decref(record);
}

void sweeper_on_change(struct sweeper *sweeper, const char *key, const char *old, const char *value,
                       int64_t revision)
{
    struct blob_name name = {.area = AREA_BLOBS};
    size_t released_before = sweeper->released.length;

    if (strncmp(key, BLOB_PREFIX, strlen(BLOB_PREFIX)) == 0 && !old != !value &&
        digest_parse(key + strlen(BLOB_PREFIX), &name.digest))
        refer(sweeper, &name, value ? 1 : -1);
    bool is_checkpoint = strncmp(key, CHECKPOINT_PREFIX, strlen(CHECKPOINT_PREFIX)) == 0;
    if (is_checkpoint && value)
        refer_to_layers(sweeper, value, 1);
    if (is_checkpoint && old)
        refer_to_layers(sweeper, old, -1);
    /* Without a revision nobody was seen to delete it: a listing lacks it. */
    if (revision == 0)
        sweeper->released.length = released_before;
}

static void remove_files(struct job *job)
{
    struct shelf *shelf = job->control->config->shelf;

    NAMES_FOREACH(name, (struct buffer *)job->state)
        shelf->remove(shelf, name);
}

void sweeper_on_settled(struct sweeper *sweeper)
{
    if (sweeper->released.length == 0)
        return;
    struct job *job = job_create_with_buffer(sweeper->control);
    NAMES_FOREACH(name, &sweeper->released)
        if (!json_object_get(sweeper->references[name->area], name->digest.hex))
            buffer_append(job->state, name, sizeof(*name));
    buffer_free(&sweeper->released);
    job_offload(job, remove_files, job_drop);
}

void sweeper_discard(struct sweeper *sweeper, const struct buffer *names)
{
    struct job *job = job_create_with_buffer(sweeper->control);

    /* Forks share their first layers, so another chain that is held here may need one. */
    NAMES_FOREACH(name, names)
        if (name->area == AREA_BLOBS ||
            json_integer_value(
                json_object_get(sweeper->references[AREA_LAYERS], name->digest.hex)) ==
                json_integer_value(json_object_get(sweeper->elsewhere, name->digest.hex)))
            buffer_append(job->state, name, sizeof(*name));
    job_offload(job, remove_files, job_drop);
}

void sweeper_claim(struct sweeper *sweeper, const struct blob_name *name, int change)
{
    refer(sweeper, name, change);
    sweeper_on_settled(sweeper);
}

static void on_hold_timer(struct timer *timer);

/* Only a current view of the store can tell that it has not come to name a held layer. */
static void end_holds(struct job *job)
{
    struct control *control = job->control;
    struct sweeper *sweeper = control->sweeper;
    struct blob_name name = {.area = AREA_LAYERS};
    const char *hex;
    json_t *until;
    void *next;

    json_object_foreach_safe(sweeper->holds, next, hex, until)
    {
        if (job->stale || control_now(control) < (uint64_t)json_integer_value(until))
            continue;
        INVARIANT(digest_parse(hex, &name.digest));
        json_object_del(sweeper->holds, name.digest.hex);
        refer(sweeper, &name, -1);
    }
    job_drop(job);
    if (control->stopping)
        return;
    sweeper_on_settled(sweeper);
    if (json_object_size(sweeper->holds))
        control_after(control, &sweeper->hold_timer, HOLD_TIME, on_hold_timer);
}

static void on_hold_timer(struct timer *timer)
{
    struct sweeper *sweeper = CONTAINER_OF(timer, struct sweeper, hold_timer);

    job_try_sync(job_create_own(sweeper->control, NULL, NULL, NULL), end_holds);
}

void sweeper_hold(struct sweeper *sweeper, const struct digest *layer)
{
    uint64_t until = control_now(sweeper->control) + HOLD_TIME;

    if (!json_object_get(sweeper->holds, layer->hex))
        refer(sweeper, &(struct blob_name){AREA_LAYERS, *layer}, 1);
    json_object_set_new(sweeper->holds, layer->hex, json_integer((json_int_t)until));
    if (!timer_is_running(&sweeper->hold_timer))
        control_after(sweeper->control, &sweeper->hold_timer, HOLD_TIME, on_hold_timer);
}

void job_hold_layers(struct job *job)
{
    const json_t *layers = json_object_get(job->arguments, "keep");
    struct digest digest;

    for (size_t i = 0; i < MIN(json_array_size(layers), LAYERS_MAX); i++)
        if (digest_parse(json_string_value(json_array_get(layers, i)), &digest))
            sweeper_hold(job->control->sweeper, &digest);
}

static void list_files(struct job *job)
{
    struct shelf *shelf = job->control->config->shelf;

    shelf->list(shelf, job->state);
}

static void on_listed(struct job *job)
{
    struct sweeper *sweeper = job->control->sweeper;
    json_t *strays[AREA_COUNT] = {json_object(), json_object()};

    NAMES_FOREACH(name, (struct buffer *)job->state) {
        json_t *before = json_object_get(sweeper->strays[name->area], name->digest.hex);
        if (!json_object_get(sweeper->references[name->area], name->digest.hex) &&
            add_to(strays[name->area], name->digest.hex, (int)json_integer_value(before) + 1) >
                SWEEPS_UNNAMED)
            buffer_append(&sweeper->released, name, sizeof(*name));
    }
    for (unsigned area = 0; area < AREA_COUNT; area++) {
        json_decref(sweeper->strays[area]);
        sweeper->strays[area] = strays[area];
    }
    job_drop(job);
    sweeper_on_settled(sweeper);
}

uint64_t sweeper_sweep(struct control *control)
{
    uploads_expire(control, false);
    if (control->store->available) {
        job_offload(job_create_with_buffer(control), list_files, on_listed);
        journals_sweep(control, SWEEPS_UNNAMED);
    }
    return SWEEP_INTERVAL;
}

struct sweeper *sweeper_create(struct control *control)
{
    struct sweeper *sweeper = NEW(struct sweeper);

    sweeper->control = control;
    sweeper->holds = json_object();
    for (unsigned area = 0; area < AREA_COUNT; area++)
        sweeper->references[area] = json_object();
    sweeper->elsewhere = json_object();
    return sweeper;
}

void sweeper_destroy(struct sweeper *sweeper)
{
    json_decref(sweeper->elsewhere);
    timer_stop(&sweeper->control->timers, &sweeper->hold_timer);
    json_decref(sweeper->holds);
    for (unsigned area = 0; area < AREA_COUNT; area++) {
        json_decref(sweeper->references[area]);
        json_decref(sweeper->strays[area]);
    }
    buffer_free(&sweeper->released);
    free(sweeper);
}
