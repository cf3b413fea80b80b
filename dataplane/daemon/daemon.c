#include "dataplane/daemon/daemon.h"

#include <signal.h>
#include <stdio.h>

#include "common/guard.h"
#include "common/heap.h"
#include "common/text.h"

#define FAILURE_SIZE 288

static void release(struct daemon *daemon)
{
    map_free_all(&daemon->producers);
    event_log_free(&daemon->outputs);
    managed_destroy(daemon->managed);
    buffer_free(&daemon->settings);
    buffer_free(&daemon->readers);
    free(daemon->failure);
    free(daemon);
}

struct guarded {
    struct daemon *daemon;
    int (*call)(struct daemon *, void *);
    void *argument;
    int status;
};

static void run_guarded(void *argument)
{
    struct guarded *guarded = argument;

    guarded->status = guarded->call(guarded->daemon, guarded->argument);
}

int daemon_call(struct daemon *daemon, int (*call)(struct daemon *, void *), void *argument)
{
    struct guarded guarded = {daemon, call, argument, 0};
    int signal = guard_call(run_guarded, &guarded);

    if (LIKELY(!signal))
        return guarded.status;
    char reason[64];
    snprintf(reason, sizeof(reason), "it crashed with %s", guard_signal_name(signal));
    daemon_note_failure(daemon, reason);
    /* A snapshot or an answer only reads, so the state is as good as before. */
    if (daemon->callback != CALLBACK_SAVE)
        daemon->crash.signal = signal;
    return -EFAULT;
}

int daemon_consult(struct daemon *daemon, int (*call)(struct daemon *, void *), void *argument,
                   struct saving *saving)
{
    uint64_t random = daemon->random;

    daemon->callback = saving ? CALLBACK_SAVE : CALLBACK_LOOK;
    daemon->saving = saving;
    int status = daemon_call(daemon, call, argument);
    daemon->callback = CALLBACK_OTHER;
    daemon->saving = NULL;
    daemon->random = random;
    return status;
}

static int call_create(struct daemon *daemon, void *argument)
{
    return daemon->spec.kind->create(&daemon->context, &daemon->state);
}

static int create_state(struct daemon *daemon)
{
    daemon->callback = CALLBACK_CREATE;
    int status = daemon->spec.kind->create ? daemon_call(daemon, call_create, NULL) : 0;
    daemon->callback = CALLBACK_OTHER;
    daemon->luggage.left = 0;
    return status;
}

struct daemon *daemon_create(const struct daemon_spec *spec, const struct buffer *settings,
                             uint64_t seed, uint64_t wall, struct error *error)
{
    struct daemon *daemon = NEW(struct daemon);

    daemon->context.runtime = &daemon_runtime;
    daemon->spec = *spec;
    buffer_append(&daemon->settings, settings->data, luggage_split(settings, &daemon->luggage));
    daemon->outputs.head = chain_genesis(identity_origin(spec->public_key), spec->sentinel);
    daemon->outputs.kept_bytes = spec->ring_bytes;
    daemon->time = wall;
    daemon->random = seed;
    daemon->managed_seed = XXH3_64bits_withSeed("keys", 4, seed);
    for (unsigned i = 0; i < MESH_TIMERS_MAX; i++)
        daemon->timers[i] = NEVER;

    int status = create_state(daemon);
    if (status < 0) {
        error_format(error, -EINVAL, "kind '%s' refused to create '%s': %s", spec->kind->name,
                     spec->name, daemon_failure(daemon, status));
        release(daemon);
        return NULL;
    }
    return daemon;
}

static int call_destroy(struct daemon *daemon, void *argument)
{
    daemon->spec.kind->destroy(daemon->state);
    return 0;
}

int daemon_renew_kind(struct daemon *daemon, const struct buffer *settings)
{
    struct managed *managed = daemon->managed;

    if (daemon->spec.kind->destroy && daemon_call(daemon, call_destroy, NULL) < 0)
        return -EFAULT;
    luggage_split(settings, &daemon->luggage);
    daemon->state = NULL;
    daemon->managed = NULL; /* what create() writes gives way to what was restored */
    int status = create_state(daemon);
    managed_destroy(daemon->managed);
    daemon->managed = managed;
    if (status < 0)
        daemon->crash.signal = daemon->crash.signal ?: SIGABRT; /* it has no state to destroy */
    return status;
}

void daemon_destroy(struct daemon *daemon)
{
    if (!daemon)
        return;
    if (daemon->spec.kind->destroy && !daemon->crash.signal)
        daemon_call(daemon, call_destroy, NULL);
    release(daemon);
}

void daemon_note_failure(struct daemon *daemon, const char *reason)
{
    if (reason && !daemon->failure)
        daemon->failure = heap_zeroed(FAILURE_SIZE);
    if (daemon->failure)
        text_copy(daemon->failure, FAILURE_SIZE, reason ?: "");
}

const char *daemon_failure(const struct daemon *daemon, int status)
{
    return daemon->failure && daemon->failure[0] ? daemon->failure : strerror(-status);
}

uint64_t daemon_next_timer(const struct daemon *daemon, unsigned *timer)
{
    *timer = 0;
    for (unsigned i = 1; i < MESH_TIMERS_MAX; i++)
        if (daemon->timers[i] < daemon->timers[*timer])
            *timer = i;
    return daemon->timers[*timer];
}
