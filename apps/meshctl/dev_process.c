/* Finds a node's process again, and ends it. A pid counts only with its start time. See dev.h. */
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "apps/meshctl/dev.h"
#include "apps/meshctl/print.h"
#include "common/clock.h"

#define END_TIMEOUT (20 * SECOND)
#define START_TIME_FIELD 22 /* of /proc/PID/stat */

/* Tells a process from every other that has had its pid. Empty if there is none. */
struct stamp {
    char text[96];
};

static struct stamp stamp_of(pid_t pid)
{
    struct stamp stamp = {0};
    struct buffer status = {0};
    struct buffer boot = {0};
    struct error ignored;
    char path[32];

    snprintf(path, sizeof(path), "/proc/%d/stat", pid);
    if (file_read(path, 4 * KIB, &status, &ignored) < 0)
        return stamp;
    /* The second field is the program's name, which may hold spaces and brackets. */
    const char *at = strrchr((const char *)status.data, ')');
    for (unsigned field = 2; at && field < START_TIME_FIELD; field++)
        at = strchr(at + 1, ' ');
    bool has_boot = file_read("/proc/sys/kernel/random/boot_id", KIB, &boot, &ignored) == 0;
    if (at)
        snprintf(stamp.text, sizeof(stamp.text), "%llu %.36s\n", strtoull(at, NULL, 10),
                 has_boot ? (const char *)boot.data : "");
    buffer_free(&boot);
    buffer_free(&status);
    return stamp;
}

static int open_process(struct dev_node *node, struct error *error)
{
    node->process = (int)syscall(SYS_pidfd_open, node->pid, 0);
    if (node->process >= 0 || errno == ESRCH || errno == EINVAL || errno == ENOENT)
        return 0;
    return FAIL(error, -EIO, "cannot watch process %d (%s): `meshctl dev` needs Linux 5.3 or later",
                node->pid, strerror(errno));
}

/* A zombie counts as gone. */
static bool gone_by(const struct dev_node *node, uint64_t deadline)
{
    struct pollfd process = {.fd = node->process, .events = POLLIN};
    int ready;

    do {
        uint64_t now = clock_now();
        ready = poll(&process, 1, deadline > now ? (int)((deadline - now) / MILLISECOND) : 0);
    } while (ready < 0 && errno == EINTR);
    return ready > 0;
}

static int read_record(const struct dev_node *node, const char *name, struct buffer *text,
                       struct error *error)
{
    char path[PATH_MAX];
    int result = file_path(path, error, "%s/%s/%s", node->folder, node->name, name);

    return result < 0 ? result : file_read(path, KIB, text, error);
}

static int write_record(const struct dev_node *node, const char *name, const char *text,
                        struct error *error)
{
    char path[PATH_MAX];
    int result = file_path(path, error, "%s/%s/%s", node->folder, node->name, name);

    return result < 0 ? result : file_write(path, text, 0644, FILE_REPLACE, error);
}

int dev_node_open(struct dev_node *node, const struct dev *dev, unsigned index, struct error *error)
{
    unsigned members = dev->shape.etcd_members;
    struct buffer pid = {0};
    struct buffer stamp = {0};

    *node = (struct dev_node){.folder = dev->folder, .is_etcd = index < members, .process = -1};
    snprintf(node->name, sizeof(node->name), "%c%u", node->is_etcd ? 'e' : 'n',
             1 + (node->is_etcd ? index : index - members));
    int result = read_record(node, "pid", &pid, error);
    if (result == 0)
        result = read_record(node, "pid.start", &stamp, error);
    if (result == 0) {
        node->pid = (pid_t)strtol((const char *)pid.data, NULL, 10);
        result = open_process(node, error);
    }
    /* The descriptor comes first, so the process that is checked is the one that is signalled. */
    if (result == 0 && node->process >= 0 &&
        (strcmp(stamp_of(node->pid).text, (const char *)stamp.data) != 0 || gone_by(node, 0)))
        dev_node_close(node);
    buffer_free(&stamp);
    buffer_free(&pid);
    return result == -ENOENT ? 0 : result;
}

void dev_node_close(struct dev_node *node)
{
    if (node->process >= 0)
        close(node->process);
    node->process = -1;
}

int dev_node_adopt(struct dev_node *node, pid_t pid, struct error *error)
{
    char text[16];

    node->pid = pid;
    snprintf(text, sizeof(text), "%d\n", pid);
    if (open_process(node, error) == 0 &&
        write_record(node, "pid.start", stamp_of(pid).text, error) == 0 &&
        write_record(node, "pid", text, error) == 0)
        return 0;
    /* No later command could find it. A child's pid is not reused until it is reaped. */
    kill(pid, SIGKILL);
    waitpid(pid, NULL, 0);
    dev_node_close(node);
    return error->code;
}

static int send_signal(const struct dev_node *node, int signal, struct error *error)
{
    if (syscall(SYS_pidfd_send_signal, node->process, signal, NULL, 0) == 0 || errno == ESRCH)
        return 0;
    return FAIL(error, -EACCES, "cannot signal %s, process %d (%s): run as the user who started it",
                node->name, node->pid, strerror(errno));
}

static int await_end(struct dev_node *node, uint64_t deadline, struct error *error)
{
    if (!gone_by(node, deadline)) {
        print_warning("%s did not end within %" PRIu64 " s, so it gets SIGKILL", node->name,
                      END_TIMEOUT / SECOND);
        if (send_signal(node, SIGKILL, error) < 0)
            return error->code;
        if (!gone_by(node, clock_now() + END_TIMEOUT))
            return FAIL(error, -ETIMEDOUT, "%s, process %d, is stuck in the kernel: see dmesg",
                        node->name, node->pid);
    }
    waitpid(node->pid, NULL, WNOHANG); /* in case that it is our child */
    dev_node_close(node);
    return 0;
}

int dev_nodes_end(struct dev_node *nodes, unsigned count, int signal, struct error *error)
{
    uint64_t deadline = clock_now() + END_TIMEOUT;
    int result = 0;

    for (unsigned i = 0; i < count; i++) {
        if (nodes[i].process < 0)
            continue;
        /* A stopped process would not act on SIGTERM. */
        if (send_signal(&nodes[i], signal, error) < 0 ||
            send_signal(&nodes[i], SIGCONT, error) < 0) {
            result = error->code;
            dev_node_close(&nodes[i]);
        }
    }
    for (unsigned i = 0; i < count; i++)
        if (nodes[i].process >= 0 && await_end(&nodes[i], deadline, error) < 0)
            result = error->code;
    return result;
}
