#include "apps/meshplane/observer.h"

#include <pthread.h>
#include <stdatomic.h>

#include "apps/meshplane/pulse.h"
#include "control/metrics/metrics.h"

#define PATIENCE (READING_TIMEOUT + 2 * SECOND)

static struct {
    pthread_mutex_t lock;
    pthread_cond_t has_reading;
    atomic_bool is_wanted;

    /* Under the lock. */
    struct observed observed; /* without a control core once it is closed */
    struct pulse pulse;
    uint64_t readings;
    unsigned readers;
    struct sheet sheet; /* while there are readers */
} observer = {.lock = PTHREAD_MUTEX_INITIALIZER, .has_reading = PTHREAD_COND_INITIALIZER};

void observer_open(const struct observed *observed)
{
    pthread_mutex_lock(&observer.lock);
    observer.observed = *observed;
    pthread_mutex_unlock(&observer.lock);
    observer_tick(false, false);
}

void observer_close(void)
{
    pthread_mutex_lock(&observer.lock);
    observer.observed = (struct observed){0};
    observer.pulse.is_stopping = true;
    pthread_cond_broadcast(&observer.has_reading);
    pthread_mutex_unlock(&observer.lock);
}

static void hand_over(struct job *job)
{
    pthread_mutex_lock(&observer.lock);
    sheet_free(&observer.sheet);
    if (observer.readers)
        sheet_copy(&observer.sheet, collector_sheet(job->control->collector));
    observer.readings++;
    pthread_cond_broadcast(&observer.has_reading);
    pthread_mutex_unlock(&observer.lock);
    job_drop(job);
}

void observer_serve(void)
{
    if (atomic_exchange(&observer.is_wanted, false))
        job_read_metrics(job_create_own(observer.observed.control, NULL, NULL, NULL), hand_over);
}

bool observer_read(struct sheet *sheet)
{
    uint64_t deadline = clock_now() + PATIENCE;
    struct timespec until = {(time_t)(deadline / SECOND), (long)(deadline % SECOND)};

    pthread_mutex_lock(&observer.lock);
    uint64_t before = observer.readings;
    observer.readers++;
    if (observer.observed.control) {
        atomic_store(&observer.is_wanted, true);
        observer.observed.wake(observer.observed.argument);
    }
    while (observer.observed.control && observer.readings == before &&
           pthread_cond_clockwait(&observer.has_reading, &observer.lock, CLOCK_MONOTONIC, &until) ==
               0)
        continue;
    bool has_read = observer.readings != before;
    if (has_read)
        sheet_copy(sheet, &observer.sheet);
    if (--observer.readers == 0)
        sheet_free(&observer.sheet);
    pthread_mutex_unlock(&observer.lock);
    return has_read;
}

/* Only this thread writes the pulse, so it may read it without the lock. */
void observer_tick(bool has_joined, bool is_stopping)
{
    struct pulse pulse = observer.pulse;

    pulse.has_joined = has_joined;
    pulse.is_stopping = is_stopping;
    pulse_take(&pulse, &observer.observed);
    pthread_mutex_lock(&observer.lock);
    observer.pulse = pulse;
    pthread_mutex_unlock(&observer.lock);
}

uint64_t observer_stuck_workers(void)
{
    return observer.pulse.stuck_workers;
}

bool observer_health(json_t **health)
{
    pthread_mutex_lock(&observer.lock);
    struct pulse pulse = observer.pulse;
    pthread_mutex_unlock(&observer.lock);
    return pulse_judge(&pulse, clock_moment(), health);
}
