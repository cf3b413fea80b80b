/*
 * The lifecycle kind `scraper`: reads the file that the setting `path` names at each tick, and
 * publishes its first line. With `to`, it also sends that line to the daemon of that name.
 */
#include <errno.h>
#include <fcntl.h>
#include <meshplane/lifecycle.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct scraper {
    const char *path;
    const char *to;
    char line[4096];
};

static int on_start(struct mesh_lifecycle_context *context, void **state)
{
    struct scraper *scraper = calloc(1, sizeof(*scraper));

    if (!scraper)
        return -ENOMEM;
    scraper->path = mesh_lifecycle_setting(context, "path") ?: "/proc/loadavg";
    scraper->to = mesh_lifecycle_setting(context, "to");
    *state = scraper;
    return 0;
}

static int tick(struct mesh_lifecycle_context *context, void *state)
{
    struct scraper *scraper = state;
    int file = open(scraper->path, O_RDONLY | O_CLOEXEC);

    if (file < 0)
        return mesh_lifecycle_fail(context, -errno, "cannot open the file that `path` names");
    ssize_t got = read(file, scraper->line, sizeof(scraper->line));
    close(file);
    if (got < 0)
        return mesh_lifecycle_fail(context, -EIO, "cannot read the file that `path` names");
    const char *end = memchr(scraper->line, '\n', (size_t)got);
    size_t length = end ? (size_t)(end - scraper->line) : (size_t)got;
    int status = mesh_lifecycle_publish(context, scraper->line, length);
    if (status == 0 && scraper->to)
        status = mesh_lifecycle_send(context, scraper->to, scraper->line, length);
    /* The other daemon has started afresh, and the next tick has a newer line for it. */
    return status == -EOWNERDEAD ? 0 : status;
}

static void on_stop(struct mesh_lifecycle_context *context, void *state)
{
    free(state);
}

MESH_LIFECYCLE(.name = "scraper", .on_start = on_start, .tick = tick, .on_stop = on_stop);
