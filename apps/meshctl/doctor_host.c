/* Reads /sys and /proc for meshctl doctor. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "apps/meshctl/doctor.h"
#include "common/text.h"

/* For a function whose last named parameter is `format`. */
#define FORMAT_PATH(path, root)                \
    do {                                       \
        va_list arguments;                     \
        va_start(arguments, format);           \
        locate(path, root, format, arguments); \
        va_end(arguments);                     \
    } while (0)

/* One that is too long comes out empty, and so is never found. */
static PRINTF_LIKE(3, 0) void locate(char path[PATH_MAX], const char *root, const char *format,
                                     va_list arguments)
{
    size_t used = strlen(root);

    if (!text_copy(path, PATH_MAX, root) ||
        (size_t)vsnprintf(path + used, PATH_MAX - used, format, arguments) >= PATH_MAX - used)
        path[0] = '\0';
}

struct host_text host_read(const struct doctor *doctor, const char *format, ...)
{
    struct host_text line = {0};
    char path[PATH_MAX];

    FORMAT_PATH(path, doctor->root);
    FILE *file = fopen(path, "re");
    if (!file)
        return line;
    if (!fgets(line.text, sizeof(line.text), file))
        line.text[0] = '\0';
    line.text[strcspn(line.text, "\n")] = '\0';
    (void)fclose(file);
    return line;
}

struct host_text host_link(const struct doctor *doctor, const char *format, ...)
{
    struct host_text name = {0};
    char target[PATH_MAX] = "";
    char path[PATH_MAX];

    FORMAT_PATH(path, doctor->root);
    if (readlink(path, target, sizeof(target) - 1) > 0)
        TEXT_COPY(name.text, basename(target));
    return name;
}

glob_t host_find(const struct doctor *doctor, const char *format, ...)
{
    char root[2 * PATH_MAX] = "";
    char pattern[PATH_MAX];
    glob_t found = {0};
    size_t used = 0;

    for (const char *at = doctor->root; *at && used + 2 < sizeof(root); at++) {
        if (strchr("*?[\\", *at))
            root[used++] = '\\';
        root[used++] = *at;
    }
    FORMAT_PATH(pattern, root);
    glob(pattern, 0, NULL, &found);
    return found;
}

bool host_has(const struct doctor *doctor, const char *format, ...)
{
    char path[PATH_MAX];

    FORMAT_PATH(path, doctor->root);
    return access(path, F_OK) == 0;
}

struct host_text host_after(const struct doctor *doctor, const char *path, const char *label)
{
    struct host_text rest = {0};
    char whole[PATH_MAX];
    char *line = NULL;
    size_t size = 0;

    (void)snprintf(whole, sizeof(whole), "%s%s", doctor->root, path);
    FILE *file = fopen(whole, "re");
    if (!file)
        return rest;
    while (!rest.text[0] && getline(&line, &size, file) > 0) {
        const char *at = strstr(line, label);
        if (at)
            TEXT_COPY(rest.text, at + strlen(label));
    }
    free(line);
    (void)fclose(file);
    return rest;
}

cpu_set_t host_workers_on(const struct doctor *doctor, long numa_node)
{
    cpu_set_t cpus;

    cpus_parse(host_read(doctor, "/sys/devices/system/node/node%ld/cpulist", numa_node).text,
               &cpus);
    CPU_AND(&cpus, &cpus, &doctor->node.workers);
    return cpus;
}
