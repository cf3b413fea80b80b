/* Starts nodes, detached, and waits until they are ready. See dev.h. */
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/inotify.h>
#include <sys/wait.h>
#include <unistd.h>

#include "apps/meshctl/dev.h"
#include "common/clock.h"

#define READY_TIMEOUT (60 * SECOND)
#define ARGUMENTS_MAX 256
#define UNWATCHED_POLL_MS 20 /* for a user who has no inotify instance left */

struct launch {
    char program[PATH_MAX];
    char config[32];
    struct buffer text; /* eal.args or etcd.args, which `arguments` points into */
    char *arguments[ARGUMENTS_MAX + 5];
};

static int prepare(struct launch *launch, const struct dev_node *node, struct error *error)
{
    char path[PATH_MAX];
    size_t count = 0;
    char *rest;

    if ((node->is_etcd ? dev_etcd_program(launch->program, error)
                       : dev_beside_program("meshplane", launch->program, error)) < 0 ||
        file_path(path, error, "%s/%s/%s.args", node->folder, node->name,
                  node->is_etcd ? "etcd" : "eal") < 0 ||
        file_read(path, 64 * KIB, &launch->text, error) < 0)
        return error->code;
    launch->arguments[count++] = launch->program;
    for (char *line = strtok_r((char *)launch->text.data, "\r\n", &rest); line;
         line = strtok_r(NULL, "\r\n", &rest)) {
        if (count > ARGUMENTS_MAX)
            return FAIL(error, -EINVAL, "%s has more than %d arguments", file_shown(path).text,
                        ARGUMENTS_MAX);
        launch->arguments[count++] = line;
    }
    if (node->is_etcd)
        return 0;
    snprintf(launch->config, sizeof(launch->config), "%s/node.toml", node->name);
    launch->arguments[count++] = "--";
    launch->arguments[count++] = "--config";
    launch->arguments[count] = launch->config;
    return 0;
}

/* Keeps nothing of the caller's, who may be waiting for the end of a pipe that we were given. */
__attribute__((noreturn)) static void become_node(const struct launch *launch,
                                                  const struct dev_node *node, int log)
{
    sigset_t none;

    setsid();
    dup2(log, STDOUT_FILENO);
    dup2(log, STDERR_FILENO);
    close(STDIN_FILENO);
    closefrom(STDERR_FILENO + 1);
    for (int number = 1; number < SIGRTMIN; number++)
        signal(number, SIG_DFL);
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);
    /* The EAL makes a runtime folder even when it has no use for one, and never removes it. */
    setenv("RUNTIME_DIRECTORY", node->name, 1);
    if (node->is_etcd)
        dev_etcd_clear_environment();
    if (open("/dev/null", O_RDONLY) == STDIN_FILENO && chdir(node->folder) == 0)
        execv(launch->program, launch->arguments);
    fprintf(stderr, "cannot run %s: %s\n", launch->program, strerror(errno));
    _exit(127);
}

static int start(struct dev_node *node, struct error *error)
{
    struct launch launch = {0};
    char path[PATH_MAX];
    int log = -1;
    int result = prepare(&launch, node, error);

    if (result == 0)
        result = file_path(path, error, "%s/%s/log", node->folder, node->name);
    if (result < 0)
        goto out;
    log = open(path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
    if (log < 0) {
        result = file_fail("write", path, error);
        goto out;
    }
    node->log_start = lseek(log, 0, SEEK_END);
    pid_t pid = fork();
    if (pid == 0)
        become_node(&launch, node, log);
    result = pid < 0 ? file_fail("run", launch.program, error) : dev_node_adopt(node, pid, error);
    close(log);
out:
    buffer_free(&launch.text);
    return result;
}

/* Gives a descriptor that is readable when the log has grown, or -1. */
static int watch_log(const struct dev_node *node)
{
    int watch = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
    struct error ignored;
    char path[PATH_MAX];

    if (watch < 0 || (file_path(path, &ignored, "%s/%s/log", node->folder, node->name) == 0 &&
                      inotify_add_watch(watch, path, IN_MODIFY) >= 0))
        return watch;
    close(watch);
    return -1;
}

static int refuse_exited(struct dev_node *node, struct error *error)
{
    bool taken = dev_log_has(node, strerror(EADDRINUSE));
    int status = 0;

    waitpid(node->pid, &status, 0);
    dev_node_close(node);
    dev_log_show(node);
    return FAIL(error, taken ? -EADDRINUSE : -EIO,
                "%s ended with %s %d before it was ready: see %s/%s/log", node->name,
                WIFSIGNALED(status) ? "signal" : "status",
                WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status),
                file_shown(node->folder).text, node->name);
}

/* Waits once. Gives 1 if the node is ready, and 0 if it may yet be. */
static int check_ready(struct dev_node *node, int watch, int signals, uint64_t deadline,
                       struct error *error)
{
    struct pollfd watched[] = {{.fd = node->process, .events = POLLIN},
                               {.fd = signals, .events = POLLIN},
                               {.fd = watch, .events = POLLIN}};
    json_t *line = dev_log_ready(node);
    bool ready = node->is_etcd ? dev_etcd_is_ready(node) : line != NULL;
    uint64_t now = clock_now();
    char events[1024];

    json_decref(line);
    if (!ready && now >= deadline) {
        dev_log_show(node);
        return FAIL(error, -ETIMEDOUT, "%s was not ready within %" PRIu64 " s: see %s/%s/log",
                    node->name, READY_TIMEOUT / SECOND, file_shown(node->folder).text, node->name);
    }
    int patience = watch < 0 ? UNWATCHED_POLL_MS : (int)((deadline - now) / MILLISECOND) + 1;
    poll(watched, ARRAY_LENGTH(watched), ready ? 0 : patience);
    if (watched[0].revents)
        return refuse_exited(node, error);
    if (watched[1].revents)
        return FAIL(error, -EINTR, "interrupted before %s was ready", node->name);
    while (watched[2].revents && read(watch, events, sizeof(events)) > 0)
        continue;
    return ready;
}

int dev_nodes_start(struct dev_node *nodes, unsigned count, int signals, struct error *error)
{
    uint64_t deadline = clock_now() + READY_TIMEOUT;
    int result = 0;

    for (unsigned i = 0; i < count && result == 0; i++)
        result = start(&nodes[i], error);
    for (unsigned i = 0; i < count && result >= 0; i++) {
        int watch = watch_log(&nodes[i]);
        do
            result = check_ready(&nodes[i], watch, signals, deadline, error);
        while (result == 0);
        if (watch >= 0)
            close(watch);
    }
    return MIN(result, 0);
}
