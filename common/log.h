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
enum log_level log_get_level(void);
extern const char *const log_level_names[]; /* ended by NULL */

/* Makes each line a JSON object that names this node. Call it before any other thread runs. */
void log_as_json(const char *node);
bool log_is_json(void);

/* Sends this thread's lines to `sink` instead of standard error, which a worker must not write. */
typedef void log_sink(void *argument, enum log_level level, const char *text);
void log_redirect(log_sink *sink, void *argument);

PRINTF_LIKE(2, 3) void log_at(enum log_level level, const char *format, ...);
/* Writes another library's line at once, whatever the level is. */
void log_always(enum log_level level, const char *line);

#define log_debug(...) log_at(LOG_LEVEL_DEBUG, __VA_ARGS__)
#define log_info(...) log_at(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_warning(...) log_at(LOG_LEVEL_WARNING, __VA_ARGS__)
/* Always written at once, since the process may be about to end. */
#define log_error(...) log_at(LOG_LEVEL_ERROR, __VA_ARGS__)
