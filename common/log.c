#include "common/log.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "common/guard.h"
#include "common/text.h"

#define LINE_SIZE 640

const char *const log_level_names[] = {
    [LOG_LEVEL_DEBUG] = "debug",
    [LOG_LEVEL_INFO] = "info",
    [LOG_LEVEL_WARNING] = "warning",
    [LOG_LEVEL_ERROR] = "error",
    NULL,
};

static char json_node[NAME_SIZE]; /* empty while lines are text */
static atomic_int threshold = LOG_LEVEL_ERROR;
static _Thread_local log_sink *thread_sink;
static _Thread_local void *thread_argument;

void log_set_level(enum log_level level)
{
    atomic_store(&threshold, (int)level);
}

enum log_level log_get_level(void)
{
    return (enum log_level)atomic_load(&threshold);
}

void log_as_json(const char *node)
{
    TEXT_COPY(json_node, node);
}

bool log_is_json(void)
{
    return json_node[0] != '\0';
}

void log_redirect(log_sink *sink, void *argument)
{
    thread_sink = sink;
    thread_argument = argument;
}

/* The text is printable, so only two characters need it. */
static const char *escape(const char *text, char escaped[2 * LINE_SIZE])
{
    char *to = escaped;

    for (; *text; text++) {
        if (*text == '"' || *text == '\\')
            *to++ = '\\';
        *to++ = *text;
    }
    *to = '\0';
    return escaped;
}

static void write_line(enum log_level level, const char *text)
{
    char escaped[2 * LINE_SIZE];
    struct timespec now;
    struct tm utc;
    char stamp[32];

    clock_gettime(CLOCK_REALTIME, &now);
    strftime(stamp, sizeof(stamp), "%FT%T", gmtime_r(&now.tv_sec, &utc));
    /* Not to the stream `stderr`, which leads back here while the EAL starts. */
    if (log_is_json())
        dprintf(
            STDERR_FILENO,
            "{\"time\": \"%s.%06ldZ\", \"level\": \"%s\", \"node\": \"%s\", \"message\": \"%s\"}\n",
            stamp, now.tv_nsec / 1000, log_level_names[level], json_node, escape(text, escaped));
    else
        fprintf(stderr, "%s.%06ldZ %s: %s\n", stamp, now.tv_nsec / 1000, log_level_names[level],
                text);
}

void log_always(enum log_level level, const char *line)
{
    char text[LINE_SIZE];

    TEXT_COPY(text, line);
    text_make_printable(text);
    write_line(level, text);
}

void log_at(enum log_level level, const char *format, ...)
{
    char text[LINE_SIZE];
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
