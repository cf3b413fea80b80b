#include "tests/unit/drivers/child.h"

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/unit/unit.h"

void child_start(struct child *child, const char *format, ...)
{
    char line[1024];
    char *words[32] = {PEER_PATH};
    size_t count = 1;
    posix_spawn_file_actions_t actions;
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(line, sizeof(line), format, arguments);
    va_end(arguments);
    for (char *rest = line; rest && count + 1 < ARRAY_LENGTH(words);)
        words[count++] = strsep(&rest, " ");

    posix_spawn_file_actions_init(&actions);
    for (int i = 0; i < 2; i++) {
        child->files[i] = memfd_create("child", MFD_CLOEXEC);
        CHECK_EQUAL(fcntl(child->files[i], F_SETFL, O_APPEND), 0);
        posix_spawn_file_actions_adddup2(&actions, child->files[i], STDOUT_FILENO + i);
    }
    int result = posix_spawn(&child->id, PEER_PATH, &actions, NULL, words, environ);
    posix_spawn_file_actions_destroy(&actions);
    CHECK_EQUAL(result, 0);
}

static void read_all(int file, char *text, size_t size)
{
    ssize_t length = pread(file, text, size - 1, 0);

    text[MAX(length, 0)] = '\0';
}

bool child_said(struct child *child, const char *text)
{
    read_all(child->files[0], child->output, sizeof(child->output));
    read_all(child->files[1], child->errors, sizeof(child->errors));
    return strstr(child->output, text) || strstr(child->errors, text);
}

int child_end(struct child *child, int signal_number)
{
    int status;

    CHECK_EQUAL(kill(child->id, signal_number), 0);
    CHECK_EQUAL(waitpid(child->id, &status, 0), child->id);
    child_said(child, "");
    close(child->files[0]);
    close(child->files[1]);
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

const char *child_lcores(unsigned workers)
{
    static char text[128];
    size_t used = (size_t)snprintf(text, sizeof(text), "(0-%u)@(", workers);
    cpu_set_t cpus;

    CHECK_EQUAL(sched_getaffinity(0, sizeof(cpus), &cpus), 0);
    for (int cpu = 0; cpu < RTE_MAX_LCORE && used + 8 < sizeof(text); cpu++)
        if (CPU_ISSET(cpu, &cpus))
            used += (size_t)snprintf(text + used, sizeof(text) - used, "%d,", cpu);
    text[used - 1] = ')';
    return text;
}
