/* Reads /sys and /proc for meshctl doctor. */
#include <ctype.h>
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

static bool read_cpu(const char **at, unsigned long *cpu)
{
    char *end;

    if (!isdigit((unsigned char)**at))
        return false;
    *cpu = strtoul(*at, &end, 10);
    *at = end;
    return *cpu < CPU_SETSIZE;
}

bool cpus_parse(const char *text, cpu_set_t *cpus)
{
    CPU_ZERO(cpus);
    for (const char *at = text;; at++) {
        unsigned long first;

        if (!read_cpu(&at, &first))
            return false;
        unsigned long last = first;
        if (*at == '-') {
            at++;
            if (!read_cpu(&at, &last) || last < first)
                return false;
        }
        for (unsigned long cpu = first; cpu <= last; cpu++)
            CPU_SET(cpu, cpus);
        if (*at != ',')
            return *at == '\0';
    }
}

struct host_text cpus_format(const cpu_set_t *cpus)
{
    struct host_text list = {0};
    size_t used = 0;

    for (unsigned first = 0; first < CPU_SETSIZE && used < sizeof(list.text); first++) {
        unsigned last = first;

        if (!CPU_ISSET(first, cpus))
            continue;
        while (last + 1 < CPU_SETSIZE && CPU_ISSET(last + 1, cpus))
            last++;
        char *at = list.text + used;
        size_t room = sizeof(list.text) - used;
        const char *comma = used ? "," : "";
        used += (size_t)(last > first ? snprintf(at, room, "%s%u-%u", comma, first, last)
                                      : snprintf(at, room, "%s%u", comma, first));
        first = last;
    }
    return list;
}

cpu_set_t host_workers_on(const struct doctor *doctor, long numa_node)
{
    cpu_set_t cpus;

    cpus_parse(host_read(doctor, "/sys/devices/system/node/node%ld/cpulist", numa_node).text,
               &cpus);
    CPU_AND(&cpus, &cpus, &doctor->node.workers);
    return cpus;
}
