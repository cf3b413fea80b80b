#include "apps/meshplane/trails.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/file.h"
#include "common/log.h"

#define TRAILS_SIZE (WORKERS_MAX * sizeof(struct trail))

struct trail *trails_open(const char *folder)
{
    char path[PATH_MAX];
    struct error error;

    if (file_path(path, &error, "%s/v1", folder) < 0 || file_make_folder(path, 0777, &error) < 0 ||
        file_path(path, &error, "%s/v1/trails", folder) < 0) {
        log_warning("an event that ends the process cannot be found out: %s", error.text);
        return NULL;
    }
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    /* Allocated now, since a full disk would otherwise be a SIGBUS on a worker. */
    void *trails = fd >= 0 && (errno = posix_fallocate(fd, 0, TRAILS_SIZE)) == 0
                       ? mmap(NULL, TRAILS_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)
                       : MAP_FAILED;
    if (trails == MAP_FAILED) {
        file_fail("write", path, &error);
        log_warning("an event that ends the process cannot be found out: %s", error.text);
    }
    if (fd >= 0)
        close(fd);
    return trails == MAP_FAILED ? NULL : trails;
}

void trails_close(struct trail *trails)
{
    if (trails)
        munmap(trails, TRAILS_SIZE);
}
