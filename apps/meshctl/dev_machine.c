/* What a development cluster needs to know of this machine. See dev.h. */
#include <arpa/inet.h>
#include <libgen.h>
#include <stdlib.h>
#include <unistd.h>

#include "apps/meshctl/cpus.h"
#include "apps/meshctl/dev.h"
#include "common/identity.h"

#define PORT_LOWEST 10000
#define EPHEMERAL_DEFAULT 32768
#define PORT_TRIES 100

int dev_beside_program(const char *relative, char path[PATH_MAX], struct error *error)
{
    char program[PATH_MAX];
    char joined[PATH_MAX];

    if (!realpath("/proc/self/exe", program))
        return file_fail("read", "/proc/self/exe", error);
    if (file_path(joined, error, "%s/%s", dirname(program), relative) < 0)
        return error->code;
    if (!realpath(joined, path))
        return FAIL(error, -ENOENT,
                    "%s is missing: run the meshctl that `./run build` puts in build/bin",
                    file_shown(joined).text);
    return 0;
}

/* The kernel gives ports from here up to any socket, perhaps while their node is down. */
static unsigned first_ephemeral_port(void)
{
    struct buffer text = {0};
    struct error ignored;

    if (file_read("/proc/sys/net/ipv4/ip_local_port_range", KIB, &text, &ignored) < 0)
        return EPHEMERAL_DEFAULT;
    unsigned long first = strtoul((const char *)text.data, NULL, 10);
    buffer_free(&text);
    /* A machine tuned to hand out nearly every port leaves no room below. */
    return first > PORT_LOWEST + 1000 ? (unsigned)first : EPHEMERAL_DEFAULT;
}

static bool port_is_free(int type, unsigned port)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons((uint16_t)port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int fd = socket(AF_INET, type | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return false;
    bool bound = bind(fd, (const struct sockaddr *)&address, sizeof(address)) == 0;
    int cause = errno;
    close(fd);
    errno = cause;
    return bound;
}

int dev_find_ports(int type, unsigned count, struct error *error)
{
    unsigned choices = first_ephemeral_port() - PORT_LOWEST - count;

    /* At random, so that clusters which start at once seldom want the same ones. */
    for (unsigned tries = 0; tries < PORT_TRIES; tries++) {
        unsigned first = PORT_LOWEST + (unsigned)(random_id() % choices);
        unsigned found = 0;
        while (found < count && port_is_free(type, first + found))
            found++;
        if (found == count)
            return (int)first;
    }
    return FAIL(error, -ENOSPC, "cannot find %u free ports on 127.0.0.1 (%s): is loopback up?",
                count, strerror(errno));
}

void dev_allowed_cpus(struct buffer *text)
{
    cpu_set_t set;

    INVARIANT(sched_getaffinity(0, sizeof(set), &set) == 0);
    buffer_format(text, "%s", cpus_format(&set).text);
}
