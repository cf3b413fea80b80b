/* Log lines. Any thread, but never on the path of an event. */
#pragma once

#include "common/util.h"

enum log_level {
    LOG_LEVEL_DEBUG,
    LOG_LEVEL_INFO,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_ERROR,
};

/* Lines below `level` are dropped. Until this is called, that is all but errors. */
void log_set_level(enum log_level level);

/* Sends this thread's lines to `sink` instead of standard error, which a worker must not write. */
typedef void log_sink(void *argument, enum log_level level, const char *text);
void log_redirect(log_sink *sink, void *argument);

PRINTF_LIKE(2, 3) void log_at(enum log_level level, const char *format, ...);

#define log_debug(...) log_at(LOG_LEVEL_DEBUG, __VA_ARGS__)
#define log_info(...) log_at(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_warning(...) log_at(LOG_LEVEL_WARNING, __VA_ARGS__)
/* Always written at once, since the process may be about to end. */
#define log_error(...) log_at(LOG_LEVEL_ERROR, __VA_ARGS__)
