/*
 * A real node, but with a test in the place of the store's user, so it never joins the cluster.
 * Each line of standard input is a request, and each callback is a line of standard output:
 *
 *   {"id", "request", "arguments", "timeout_ms"}
 *   {"changed": [key, value, revision]}, {"settled": true}, {"unavailable": error}
 *   {"id", "result" or "error", "at_once"}
 */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "control/control.h"
#include "control/store/store.h"

#define POLL_INTERVAL MILLISECOND
#define INPUT_MAX (4 * MIB)

static struct {
    struct control *control;
    struct timer poll;
    char input[INPUT_MAX];
    size_t length;
    bool requesting;
} tap;

static void emit(json_t *line)
{
    INVARIANT(json_dumpf(line, stdout, JSON_COMPACT) == 0);
    json_decref(line);
    putchar('\n');
}

static json_t *describe(const struct error *error)
{
    return error ? json_pack("{si ss}", "errno", -error->code, "text", error->text) : NULL;
}

static void on_changed(void *owner, const char *key, json_t *value, int64_t revision)
{
    emit(json_pack("{s[sO?I]}", "changed", key, value, (json_int_t)revision));
}

static void on_settled(void *owner)
{
    tap.control->has_directory = true; /* or an embedded store would serve nobody else */
    emit(json_pack("{sb}", "settled", true));
}

static void on_unavailable(void *owner, const struct error *error)
{
    emit(json_pack("{so}", "unavailable", describe(error)));
}

static void on_done(void *argument, json_t *result, const struct error *error)
{
    emit(json_pack("{sI sO* so* sb}", "id", (json_int_t)(intptr_t)argument, "result", result,
                   "error", describe(error), "at_once", tap.requesting));
}

static void obey(const char *line, size_t length)
{
    json_t *command = json_loadb(line, length, 0, NULL);
    json_int_t id;
    json_int_t timeout_ms;
    json_t *arguments;
    int request;

    INVARIANT(json_unpack(command, "{sI si sO sI}", "id", &id, "request", &request, "arguments",
                          &arguments, "timeout_ms", &timeout_ms) == 0);
    tap.requesting = true;
    store_request(tap.control->store, (enum store_request)request, arguments,
                  (uint64_t)timeout_ms * MILLISECOND, on_done,
                  (void *)(intptr_t)id); /* NOLINT(performance-no-int-to-ptr) */
    tap.requesting = false;
    json_decref(command);
}

static void poll_input(struct timer *timer)
{
    ssize_t got = read(STDIN_FILENO, tap.input + tap.length, INPUT_MAX - tap.length);
    char *line = tap.input;

    if (got == 0) {
        raise(SIGTERM);
        return;
    }
    tap.length += (size_t)MAX(got, 0);
    for (char *end; (end = memchr(line, '\n', tap.length)); line = end + 1) {
        obey(line, (size_t)(end - line));
        tap.length -= (size_t)(end + 1 - line);
    }
    memmove(tap.input, line, tap.length);
    fflush(stdout);
    control_after(tap.control, timer, got > 0 ? 0 : POLL_INTERVAL, poll_input);
}

/* The linker sends the node's call here. */
__typeof__(control_create) __real_control_create, __wrap_control_create;

struct control *__wrap_control_create(const struct control_config *config,
                                      const struct control_driver *driver, struct moment time)
{
    tap.control = __real_control_create(config, driver, time);
    tap.control->store->watcher =
        (struct store_watcher){on_changed, on_settled, on_unavailable, NULL};
    INVARIANT(fcntl(STDIN_FILENO, F_SETFL, O_NONBLOCK) == 0);
    control_after(tap.control, &tap.poll, 0, poll_input);
    return tap.control;
}
