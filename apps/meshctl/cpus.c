#include "apps/meshctl/cpus.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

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

struct cpus_text cpus_format(const cpu_set_t *cpus)
{
    struct cpus_text list = {0};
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
