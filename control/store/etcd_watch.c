/*
 * Keeps the watcher's copy: a listing at one revision, and then a watch. See etcd_state.h.
 *
 * Other users of etcd advance its revision without an event for us, and 3.4's progress
 * notifications can overtake events. So when an answer's revision is ahead of the last event, a
 * survey asks how many keys the prefix has, and whether any is newer than the copy. If none is,
 * they are all in the copy, and if the counts agree too, the copy is etcd's present state.
 * Otherwise an event must be on its way.
 */
#include "control/store/etcd_state.h"

#define PAGE_KEYS_MAX 1024
#define PAGE_SHRINK 32 /* 1024 / 32 of the largest values fit in an answer */
#define READ_TIMEOUT (10 * SECOND)
#define STALL_TIMEOUT (2 * SECOND)
/* Mostly the event comes first, and it costs etcd nothing. */
#define SURVEY_DELAY (2 * MILLISECOND)

static void list(struct etcd *etcd);

static void on_stall(struct timer *timer)
{
    struct etcd *etcd = CONTAINER_OF(timer, struct etcd, watch.stall);
    struct error error;

    /* If it is the copy that is wrong, and not the member, only a listing mends it. */
    etcd->watch.must_list |= etcd->state == ETCD_WATCHING;
    error_format(&error, -ETIMEDOUT, "its watch has stalled");
    etcd_leave(etcd, &error);
}

static void on_surveyed(void *argument, json_t *object, const struct error *failure)
{
    struct etcd *etcd = argument;
    struct etcd_watch *watch = &etcd->watch;
    struct error error;
    const json_t *answer = etcd_decode_answer(object, failure, &error);
    int64_t revision = etcd_header(answer, "revision");

    watch->read = NULL;
    timer_stop(etcd->timers, &watch->stall);
    if (!answer) {
        etcd_leave(etcd, &error);
        return;
    }
    if (json_array_size(json_object_get(answer, "kvs")) == 0 &&
        etcd_number(answer, "count") == watch->seen.count)
        watch->seen.revision = MAX(watch->seen.revision, revision);
    /* Either an event is owed, or one came meanwhile and the survey is out of date. */
    if (watch->seen.revision < revision && watch->seen.revision == watch->surveyed)
        etcd_after(etcd, &watch->stall, STALL_TIMEOUT, on_stall);
    else
        etcd_watch_reach(etcd, 0);
    etcd_requests_advance(etcd);
}

static void survey(struct timer *timer)
{
    struct etcd *etcd = CONTAINER_OF(timer, struct etcd, watch.survey);
    struct etcd_watch *watch = &etcd->watch;

    if (watch->seen.revision >= watch->wanted)
        return;
    json_t *request = etcd_encode_range(etcd->prefix);
    watch->surveyed = watch->seen.revision;
    json_object_update_new(request, json_pack("{sI si sb}", "min_mod_revision",
                                              (json_int_t)watch->surveyed + 1, "limit", 1,
                                              "keys_only", true));
    watch->read = etcd_post(etcd->member, "kv/range", request, on_surveyed, etcd);
    etcd_after(etcd, &watch->stall, READ_TIMEOUT, on_stall);
}

void etcd_watch_reach(struct etcd *etcd, int64_t revision)
{
    struct etcd_watch *watch = &etcd->watch;

    watch->wanted = MAX(watch->wanted, revision);
    if (etcd->state == ETCD_WATCHING && watch->seen.revision < watch->wanted &&
        !timer_is_running(&watch->survey) && !timer_is_running(&watch->stall))
        etcd_after(etcd, &watch->survey, SURVEY_DELAY, survey);
}

static int64_t revision_of(const json_t *event)
{
    return etcd_number(json_object_get(event, "kv"), "mod_revision");
}

/* The events of one revision are one transaction. */
static void apply_revision(struct etcd *etcd)
{
    struct etcd_watch *watch = &etcd->watch;
    int64_t revision = revision_of(json_array_get(watch->events, 0));
    json_t *event;
    size_t i;

    if (revision > watch->seen.revision) {
        json_t *entries = json_array();
        json_array_foreach(watch->events, i, event) {
            const json_t *pair = json_object_get(event, "kv");
            const char *type = json_string_value(json_object_get(event, "type"));
            bool deleted = type && strcmp(type, "DELETE") == 0;
            watch->seen.count += deleted ? -1 : etcd_number(pair, "version") == 1;
            etcd_decode_entry(etcd->prefix, pair, deleted, entries);
        }
        watch->seen.revision = revision;
        store_take_entries(&etcd->store, entries);
        json_decref(entries);
    }
    json_array_clear(watch->events);
}

static void take_events(struct etcd *etcd, const json_t *answer)
{
    struct etcd_watch *watch = &etcd->watch;
    json_t *event;
    size_t i;

    json_array_foreach(json_object_get(answer, "events"), i, event) {
        if (revision_of(event) != revision_of(json_array_get(watch->events, 0)))
            apply_revision(etcd);
        json_array_append(watch->events, event);
    }
    if (!json_is_true(json_object_get(answer, "fragment")))
        apply_revision(etcd);
}

/* The store is available only once the watch is open, so a watch that etcd refuses is an outage. */
static void on_created(struct etcd *etcd)
{
    if (!etcd->store.listing && !etcd->store.available) {
        list(etcd);
        return;
    }
    etcd->state = ETCD_WATCHING;
    timer_stop(etcd->timers, &etcd->outage);
    if (etcd->store.listing) {
        etcd->watch.seen = etcd->watch.listed;
        etcd->watch.must_list = false;
        store_end_listing(&etcd->store);
    }
}

static void on_watched(void *argument, json_t *object, const struct error *failure)
{
    struct etcd *etcd = argument;
    struct etcd_watch *watch = &etcd->watch;
    struct error error;
    const json_t *answer = etcd_decode_answer(object, failure, &error);

    if (failure)
        watch->stream = NULL;
    if (json_is_true(json_object_get(answer, "canceled"))) {
        const char *why = json_string_value(json_object_get(answer, "cancel_reason"));
        error_format(&error, -ENOTCONN, "it ended the watch: %s",
                     why ? why : "it has compacted changes that this node had not seen");
    } else if (answer) {
        if (!watch->read)
            timer_stop(etcd->timers, &watch->stall);
        if (etcd->state == ETCD_OPENING)
            on_created(etcd);
        else
            take_events(etcd, answer);
        etcd_watch_reach(etcd, 0);
        etcd_requests_advance(etcd);
        return;
    }
    watch->must_list |= answer || error.code == -EMSGSIZE;
    etcd_leave(etcd, &error);
}

/*
 * It starts at a revision that has been seen, and not after it: etcd takes a watch from the very
 * revision that it has compacted to, but may have dropped that revision's deletes.
 */
static void open_stream(struct etcd *etcd, int64_t seen)
{
    json_t *request = etcd_encode_range(etcd->prefix);

    json_object_update_new(
        request, json_pack("{sI sb}", "start_revision", (json_int_t)seen, "fragment", true));
    etcd->state = ETCD_OPENING;
    etcd->watch.events = json_array();
    etcd->watch.stream = etcd_post(etcd->member, "watch",
                                   json_pack("{so}", "create_request", request), on_watched, etcd);
    etcd_after(etcd, &etcd->watch.stall, STALL_TIMEOUT, on_stall);
}

static http_done on_page;

static void ask_for_page(struct etcd *etcd)
{
    struct etcd_watch *watch = &etcd->watch;
    json_t *request = etcd_encode_range(etcd->prefix);

    json_object_update_new(request, json_pack("{sO* sI sI}", "key", watch->page_start, "limit",
                                              (json_int_t)watch->page_keys, "revision",
                                              (json_int_t)watch->listed.revision));
    watch->read = etcd_post(etcd->member, "kv/range", request, on_page, etcd);
    etcd_after(etcd, &watch->stall, READ_TIMEOUT, on_stall);
}

static void take_page(struct etcd *etcd, const json_t *answer)
{
    struct etcd_watch *watch = &etcd->watch;
    const json_t *pairs = json_object_get(answer, "kvs");
    json_t *entries = json_array();
    json_t *pair = NULL;
    size_t i;

    json_array_foreach(pairs, i, pair)
        etcd_decode_entry(etcd->prefix, pair, false, entries);
    store_take_entries(&etcd->store, entries);
    json_decref(entries);
    watch->listed.count += (int64_t)json_array_size(pairs);
    if (!watch->listed.revision)
        watch->listed.revision = etcd_header(answer, "revision");
    json_decref(watch->page_start);
    watch->page_start = etcd_key_after(pair);
    watch->page_keys = MIN(2 * watch->page_keys, PAGE_KEYS_MAX);
    if (watch->page_start && json_is_true(json_object_get(answer, "more")))
        ask_for_page(etcd);
    else
        open_stream(etcd, watch->listed.revision);
}

static void on_page(void *argument, json_t *object, const struct error *failure)
{
    struct etcd *etcd = argument;
    struct etcd_watch *watch = &etcd->watch;
    struct error error;
    const json_t *answer = etcd_decode_answer(object, failure, &error);

    watch->read = NULL;
    if (answer) {
        take_page(etcd, answer);
    } else if (error.code == -EMSGSIZE && watch->page_keys > 1) {
        watch->page_keys = howmany(watch->page_keys, PAGE_SHRINK);
        ask_for_page(etcd);
    } else {
        etcd_leave(etcd, &error);
    }
}

static void list(struct etcd *etcd)
{
    etcd_watch_stop(etcd);
    etcd->state = ETCD_LISTING;
    etcd->watch.must_list = true;
    etcd->watch.listed = (struct etcd_position){0};
    etcd->watch.page_keys = PAGE_KEYS_MAX;
    store_begin_listing(&etcd->store);
    ask_for_page(etcd);
}

void etcd_watch_start(struct etcd *etcd)
{
    if (etcd->watch.must_list || !etcd->store.available)
        list(etcd);
    else
        open_stream(etcd, etcd->watch.seen.revision);
}

void etcd_watch_stop(struct etcd *etcd)
{
    struct etcd_watch *watch = &etcd->watch;

    http_cancel(&watch->read);
    http_cancel(&watch->stream);
    timer_stop(etcd->timers, &watch->survey);
    timer_stop(etcd->timers, &watch->stall);
    json_decref(watch->events);
    json_decref(watch->page_start);
    watch->events = watch->page_start = NULL;
}
