#include "apps/meshplane/threads.h"

#include <pthread.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/guard.h"
#include "common/heap.h"
#include "common/text.h"
#include "control/aggregators/survey.h"
#include "dataplane/daemon/settings.h"

#define NICENESS 5 /* they share the control core's CPUs, and must not delay its heartbeats */
#define PAUSE_FIRST MILLISECOND
#define PAUSE_LONGEST (100 * MILLISECOND)

struct thread {
    struct mesh_lifecycle_context context;
    struct thread_plan plan;
    struct runner *runner;
    pthread_t id;
    LIST_ENTRY(thread) link;

    /* The thread's own. */
    struct request request; /* but the control core's while `is_asking` */
    struct survey *survey;
    void *state;
    int status;
    char failure[200];
    uint64_t sent;

    /* Under the lock. */
    pthread_cond_t changed;
    struct threads *threads; /* NULL once they are closed */
    bool is_asking;
    bool must_stop;
    bool has_ended;
    STAILQ_ENTRY(thread) calling_link;
};

/* Static, since a thread that never returns outlives all else. No plugin's code runs under it. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static struct thread *thread_of(struct mesh_lifecycle_context *context)
{
    return CONTAINER_OF(context, struct thread, context);
}

static void destroy(struct thread *thread)
{
    pthread_cond_destroy(&thread->changed);
    buffer_free(&thread->plan.settings);
    buffer_free(&thread->request.data);
    survey_free(thread->survey);
    free(thread);
}

/* Under the lock. */
static void call_control(struct thread *thread)
{
    struct threads *threads = thread->threads;

    STAILQ_INSERT_TAIL(&threads->calling, thread, calling_link);
    threads->has_callers = true;
    threads->wake(threads->argument);
}

static int ask_once(struct thread *thread)
{
    pthread_mutex_lock(&lock);
    thread->is_asking = true;
    if (thread->threads)
        call_control(thread);
    while (thread->is_asking && thread->threads)
        pthread_cond_wait(&thread->changed, &lock);
    if (thread->is_asking)
        error_format(&thread->request.error, -ESHUTDOWN, "the node is stopping");
    pthread_mutex_unlock(&lock);
    return thread->request.error.code;
}

static struct timespec to_timespec(uint64_t time)
{
    return (struct timespec){(time_t)(time / SECOND), (long)(time % SECOND)};
}

/* A failure leaves its reason, in case the plugin passes it on. */
static int ask(struct thread *thread, enum request_type type, uint64_t deadline)
{
    struct request *request = &thread->request;
    uint64_t pause = PAUSE_FIRST;
    int status;

    request->type = type;
    request->is_repeat = false;
    request->error.code = 0;
    while ((status = ask_once(thread)) == -EBUSY && clock_now() < deadline) {
        struct timespec time = to_timespec(pause);
        nanosleep(&time, NULL);
        pause = MIN(2 * pause, PAUSE_LONGEST);
        request->is_repeat = true;
        request->error.code = 0;
    }
    if (status < 0 && type == REQUEST_SEND)
        snprintf(thread->failure, sizeof(thread->failure), "cannot send to '%s': %.100s",
                 request->to, request->error.text);
    else if (status < 0)
        TEXT_COPY(thread->failure, request->error.text);
    return status == -EBUSY ? -ETIMEDOUT : status;
}

static void load(struct thread *thread, const void *data, size_t length)
{
    thread->request.data.length = 0;
    if (length)
        buffer_append(&thread->request.data, data, length);
}

static int publish(struct mesh_lifecycle_context *context, const void *data, size_t length)
{
    if (length > MESH_OUTPUT_MAX)
        return -EMSGSIZE;
    load(thread_of(context), data, length);
    return ask(thread_of(context), REQUEST_PUBLISH, NEVER);
}

static int send_event(struct mesh_lifecycle_context *context, const char *daemon, const void *data,
                      size_t length)
{
    struct thread *thread = thread_of(context);

    if (length > MESH_EVENT_MAX)
        return -EMSGSIZE;
    if (text_check_name("daemon", daemon ?: "", &thread->request.error) < 0)
        return mesh_lifecycle_fail(context, -EINVAL, thread->request.error.text);
    TEXT_COPY(thread->request.to, daemon);
    thread->request.sequence = ++thread->sent;
    load(thread, data, length);
    return ask(thread, REQUEST_SEND, clock_now() + SEND_PATIENCE);
}

static int take_survey(struct mesh_lifecycle_context *context, struct survey **survey)
{
    struct thread *thread = thread_of(context);

    survey_free(thread->survey);
    thread->request.survey = NULL;
    int status = ask(thread, REQUEST_SURVEY, NEVER);
    *survey = thread->survey = thread->request.survey;
    return status;
}

/* Says whether it must stop. */
static bool wait_until(struct thread *thread, uint64_t deadline)
{
    struct timespec time = to_timespec(deadline);

    pthread_mutex_lock(&lock);
    while (!thread->must_stop && clock_now() < deadline)
        pthread_cond_timedwait(&thread->changed, &lock, &time);
    bool must_stop = thread->must_stop;
    pthread_mutex_unlock(&lock);
    return must_stop;
}

static int wait_ms(struct mesh_lifecycle_context *context, uint64_t ms)
{
    return wait_until(thread_of(context),
                      clock_now() + MIN(ms, INT64_MAX / MILLISECOND) * MILLISECOND);
}

static const char *setting(struct mesh_lifecycle_context *context, const char *key)
{
    return settings_value(&thread_of(context)->plan.settings, key);
}

static int fail(struct mesh_lifecycle_context *context, int code, const char *reason)
{
    TEXT_COPY(thread_of(context)->failure, reason ?: "");
    return code < 0 ? code : -EINVAL;
}

static const struct thread_runtime runtime = {
    {sizeof(runtime.public), publish, send_event, wait_ms, setting, fail}, take_survey};

static void call_start(void *argument)
{
    struct thread *thread = argument;

    if (thread->plan.kind.on_start)
        thread->status = thread->plan.kind.on_start(&thread->context, &thread->state);
}

static void call_tick(void *argument)
{
    struct thread *thread = argument;

    thread->status = thread->plan.kind.tick(&thread->context, thread->state);
}

static void call_stop(void *argument)
{
    struct thread *thread = argument;

    if (thread->plan.kind.on_stop)
        thread->plan.kind.on_stop(&thread->context, thread->state);
}

enum outcome {
    SUCCEEDED,
    FAILED,
    CRASHED
};

static enum outcome call(struct thread *thread, void (*function)(void *), const char *name)
{
    struct error *error = &thread->request.error;

    thread->status = 0;
    thread->failure[0] = '\0';
    int signal = guard_call(function, thread);
    if (!signal && thread->status >= 0)
        return SUCCEEDED;
    if (signal)
        error_format(error, -EFAULT, "%s() crashed with %s", name, guard_signal_name(signal));
    else
        error_format(error, thread->status, "%s(): %s", name,
                     thread->failure[0] ? thread->failure : strerror(-thread->status));
    thread->request.type = REQUEST_FAILURE;
    ask_once(thread);
    return signal ? CRASHED : FAILED;
}

/* A tick that overruns is followed by one more at once, and not by all that it has displaced. */
static void live(struct thread *thread)
{
    enum outcome outcome = SUCCEEDED;

    if (call(thread, call_start, "on_start") != SUCCEEDED)
        return;
    for (uint64_t due = clock_now(); outcome == SUCCEEDED && !wait_until(thread, due);) {
        outcome = call(thread, call_tick, "tick");
        due = MAX(due + thread->plan.interval_ms * MILLISECOND, clock_now());
    }
    if (outcome != CRASHED)
        call(thread, call_stop, "on_stop");
}

static void *run(void *argument)
{
    struct thread *thread = argument;
    char name[16];

    TEXT_COPY(name, thread->plan.daemon);
    pthread_setname_np(pthread_self(), name);
    setpriority(PRIO_PROCESS, (id_t)gettid(), getpriority(PRIO_PROCESS, (id_t)gettid()) + NICENESS);
    if (thread->plan.contains_crashes)
        guard_enable();
    live(thread);
    guard_disable();

    pthread_mutex_lock(&lock);
    bool is_orphan = !thread->threads;
    thread->has_ended = true;
    if (!is_orphan)
        call_control(thread);
    pthread_mutex_unlock(&lock);
    if (is_orphan)
        destroy(thread);
    return NULL;
}

static struct thread *start(void *driver, const struct thread_plan *plan, struct runner *runner,
                            struct error *error)
{
    struct threads *threads = driver;
    struct thread *thread = NEW(struct thread);
    pthread_condattr_t monotonic;

    thread->plan = *plan;
    thread->context = (struct mesh_lifecycle_context){sizeof(thread->context), &runtime.public,
                                                      thread->plan.daemon, thread->plan.node};
    thread->runner = runner;
    thread->threads = threads;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&thread->changed, &monotonic);
    pthread_condattr_destroy(&monotonic);
    int refusal = pthread_create(&thread->id, NULL, run, thread);
    if (refusal) {
        error_format(error, -ENOSPC, "the system refuses another: %s", strerror(refusal));
        destroy(thread);
        return NULL;
    }
    /* Never joined, since a plugin's thread-local destructors may block too. */
    pthread_detach(thread->id);
    LIST_INSERT_HEAD(&threads->all, thread, link);
    return thread;
}

static void stop(struct thread *thread)
{
    pthread_mutex_lock(&lock);
    thread->must_stop = true;
    pthread_cond_signal(&thread->changed);
    pthread_mutex_unlock(&lock);
}

static void answer(struct thread *thread)
{
    pthread_mutex_lock(&lock);
    thread->is_asking = false;
    pthread_cond_signal(&thread->changed);
    pthread_mutex_unlock(&lock);
}

struct thread_driver threads_open(struct threads *threads, void (*wake)(void *), void *argument)
{
    threads->wake = wake;
    threads->argument = argument;
    LIST_INIT(&threads->all);
    STAILQ_INIT(&threads->calling);
    return (struct thread_driver){threads, start, stop, answer};
}

void threads_serve(struct threads *threads)
{
    STAILQ_HEAD(, thread) calling = STAILQ_HEAD_INITIALIZER(calling);

    if (!threads->has_callers)
        return;
    pthread_mutex_lock(&lock);
    STAILQ_CONCAT(&calling, &threads->calling);
    threads->has_callers = false;
    pthread_mutex_unlock(&lock);
    for (struct thread *thread; (thread = STAILQ_FIRST(&calling));) {
        STAILQ_REMOVE_HEAD(&calling, calling_link);
        if (!thread->has_ended) {
            runner_on_request(thread->runner, &thread->request);
            continue;
        }
        LIST_REMOVE(thread, link);
        runner_on_ended(thread->runner);
        destroy(thread);
    }
}

void threads_close(struct threads *threads)
{
    pthread_mutex_lock(&lock);
    for (struct thread *thread = LIST_FIRST(&threads->all), *next; thread; thread = next) {
        next = LIST_NEXT(thread, link);
        thread->threads = NULL;
        thread->must_stop = true;
        pthread_cond_signal(&thread->changed);
        if (thread->has_ended)
            destroy(thread);
    }
    LIST_INIT(&threads->all);
    pthread_mutex_unlock(&lock);
}
