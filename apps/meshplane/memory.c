#include "apps/meshplane/memory.h"

#include <stdlib.h>

#include "common/file.h"

#define PROC_FILE_MAX (64 * KIB)

/* The number that follows `label` in a small file, or UINT64_MAX. */
static uint64_t number_after(const char *path, const char *label)
{
    struct buffer text = {0};
    uint64_t number = UINT64_MAX;
    struct error ignored;
    char *end;

    const char *found = file_read(path, PROC_FILE_MAX, &text, &ignored) == 0
                            ? strstr((char *)text.data, label)
                            : NULL;
    if (found) {
        uint64_t value = strtoull(found + strlen(label), &end, 10);
        number = end == found + strlen(label) ? UINT64_MAX : value;
    }
    buffer_free(&text);
    return number;
}

static uint64_t cgroup_number(const char *group, const char *file, const char *label)
{
    char path[PATH_MAX];
    struct error ignored;

    return file_path(path, &ignored, "/sys/fs/cgroup%s/%s", group, file) < 0
               ? UINT64_MAX
               : number_after(path, label);
}

/* Of cgroup v2. Its page cache counts as free, since the kernel would give that up. */
static uint64_t cgroup_room(void)
{
    struct buffer text = {0};
    uint64_t room = UINT64_MAX;
    struct error ignored;

    if (file_read("/proc/self/cgroup", PROC_FILE_MAX, &text, &ignored) == 0 &&
        strncmp((char *)text.data, "0::", 3) == 0) {
        char *group = (char *)text.data + 3;
        group[strcspn(group, "\n")] = '\0';
        uint64_t limit = cgroup_number(group, "memory.max", "");
        uint64_t used = cgroup_number(group, "memory.stat", "anon ");
        if (limit != UINT64_MAX && used != UINT64_MAX)
            room = limit - MIN(limit, used);
    }
    buffer_free(&text);
    return room;
}

uint64_t memory_available(void)
{
    uint64_t kib = number_after("/proc/meminfo", "MemAvailable:");
    uint64_t room = cgroup_room();

    return kib == UINT64_MAX ? room : MIN(room, kib * KIB);
}
