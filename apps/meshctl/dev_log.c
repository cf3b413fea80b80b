/* Reads a node's log, which takes both its standard output and its standard error. See dev.h. */
#include <stdio.h>
#include <stdlib.h>

#include "apps/meshctl/dev.h"
#include "common/heap.h"
#include "common/text.h"

#define SHOWN_LINES 15

struct log_reader {
    FILE *file;
    char *line; /* without its newline */
    size_t capacity;
};

static struct log_reader log_open(const struct dev_node *node)
{
    struct log_reader log = {0};
    struct error ignored;
    char path[PATH_MAX];

    if (file_path(path, &ignored, "%s/%s/log", node->folder, node->name) == 0)
        log.file = fopen(path, "re");
    if (log.file)
        fseeko(log.file, node->log_start, SEEK_SET);
    return log;
}

/* Closes the log at its end. */
static bool log_next(struct log_reader *log)
{
    if (log->file && getline(&log->line, &log->capacity, log->file) > 0) {
        log->line[strcspn(log->line, "\n")] = '\0';
        return true;
    }
    if (log->file)
        fclose(log->file);
    free(log->line);
    return false;
}

json_t *dev_log_ready(const struct dev_node *node)
{
    json_t *ready = NULL;

    for (struct log_reader log = log_open(node); log_next(&log);) {
        json_t *value = log.line[0] == '{' ? json_loads(log.line, 0, NULL) : NULL;
        if (json_object_get(value, "node_id") && json_object_get(value, "bound_addr")) {
            json_decref(ready);
            ready = json_incref(value);
        }
        json_decref(value);
    }
    return ready;
}

bool dev_log_has(const struct dev_node *node, const char *text)
{
    bool found = false;

    for (struct log_reader log = log_open(node); log_next(&log);)
        found |= strcasestr(log.line, text) != NULL;
    return found;
}

void dev_log_show(const struct dev_node *node)
{
    char *last[SHOWN_LINES] = {0};
    size_t count = 0;

    for (struct log_reader log = log_open(node); log_next(&log); count++) {
        free(last[count % SHOWN_LINES]);
        last[count % SHOWN_LINES] = heap_copy_text(log.line);
    }
    for (size_t i = 0; i < SHOWN_LINES; i++) {
        char *line = last[(count + i) % SHOWN_LINES];
        if (!line)
            continue;
        text_make_printable(line);
        fprintf(stderr, "%s: %s\n", node->name, line);
        free(line);
    }
}
