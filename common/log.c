#include "common/log.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "common/guard.h"
#include "common/text.h"

static atomic_int threshold = LOG_LEVEL_ERROR;
static _Thread_local log_sink *thread_sink;
static _Thread_local void *thread_argument;

void log_set_level(enum log_level level)
{
    atomic_store(&threshold, (int)level);
}

void log_redirect(log_sink *sink, void *argument)
{
    thread_sink = sink;
    thread_argument = argument;
}

static void write_line(enum log_level level, const char *text)
{
    static const char *const names[] = {"debug", "info", "warning", "error"};
    struct timespec now;
    struct tm utc;
    char stamp[32];

    clock_gettime(CLOCK_REALTIME, &now);
    strftime(stamp, sizeof(stamp), "%FT%T", gmtime_r(&now.tv_sec, &utc));
    fprintf(stderr, "%s.%06ldZ %s: %s\n", stamp, now.tv_nsec / 1000, names[level], text);
}

void log_at(enum log_level level, const char *format, ...)
{
    char text[640];
    va_list arguments;

    if ((int)level < atomic_load_explicit(&threshold, memory_order_relaxed))
        return;
    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    text_make_printable(text);
    if (thread_sink && level != LOG_LEVEL_ERROR)
        thread_sink(thread_argument, level, text);
    else
        write_line(level, text);
}

void invariant_failed(const char *condition, const char *file, int line)
{
    log_error("%s:%d: invariant failed: %s", file, line, condition);
    guard_abort();
}
