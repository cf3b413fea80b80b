#include "drivers/eal_cpus.h"

#include <ctype.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>

/*
 * Asks for every CPU and sees which the kernel grants. The inherited affinity would be the wrong
 * test: isolated CPUs are outside it, and are just where workers belong.
 */
static void find_allowed(cpu_set_t *allowed)
{
    cpu_set_t inherited;

    memset(allowed, 0xff, sizeof(*allowed));
    if (sched_getaffinity(0, sizeof(inherited), &inherited) != 0)
        return;
    sched_setaffinity(0, sizeof(*allowed), allowed);
    sched_getaffinity(0, sizeof(*allowed), allowed);
    sched_setaffinity(0, sizeof(inherited), &inherited);
}

/* Writes a set as "0-3,8". */
static void format_set(char *text, size_t size, const cpu_set_t *set)
{
    size_t used = 0;

    text[0] = '\0';
    for (unsigned cpu = 0; cpu < CPU_SETSIZE && used < size; cpu++) {
        if (!CPU_ISSET(cpu, set))
            continue;
        bool follows = cpu > 0 && CPU_ISSET(cpu - 1, set);
        if (follows && CPU_ISSET(cpu + 1, set))
            continue;
        const char *joint = follows ? "-" : ",";
        used += (size_t)snprintf(text + used, size - used, "%s%u", used ? joint : "", cpu);
    }
}

static int check_range(unsigned long first, unsigned long last, struct error *error)
{
    cpu_set_t allowed;
    char text[120];

    find_allowed(&allowed);
    for (unsigned long cpu = first; cpu <= last; cpu++) {
        if (cpu < CPU_SETSIZE && CPU_ISSET(cpu, &allowed))
            continue;
        format_set(text, sizeof(text), &allowed);
        return FAIL(error, -EINVAL,
                    "CPU %lu is outside the set that this process may use, which is %s. Name only "
                    "those in -l, -c or --lcores, or widen the process's cpuset",
                    cpu, text);
    }
    return 0;
}

/* An item ends at a comma outside brackets. */
static const char *item_end(const char *at)
{
    for (bool bracketed = false; *at && (bracketed || *at != ','); at++)
        if (*at == '(' || *at == ')')
            bracketed = *at == '(';
    return at;
}

static int check_item(const char *at, const char *end, struct error *error)
{
    /* In "lcores@cpus", what comes first are only names for threads. */
    const char *cpus = memchr(at, '@', (size_t)(end - at));
    int result = 0;

    for (at = cpus ? cpus : at; at < end && result == 0; at++) {
        char *rest;

        if (!isdigit((unsigned char)*at))
            continue;
        unsigned long first = strtoul(at, &rest, 10);
        unsigned long last = *rest == '-' ? strtoul(rest + 1, &rest, 10) : first;
        result = check_range(first, MAX(first, last), error);
        at = rest - 1;
    }
    return result;
}

int eal_cpus_check_list(const char *list, struct error *error)
{
    for (;;) {
        const char *end = item_end(list);
        int result = check_item(list, end, error);

        if (result < 0 || *end == '\0')
            return result;
        list = end + 1;
    }
}

int eal_cpus_check_mask(const char *mask, struct error *error)
{
    size_t length = strlen(mask);
    int result = 0;

    for (size_t cpu = 0; cpu / 4 < length && result == 0; cpu++) {
        const char digit[2] = {mask[length - 1 - cpu / 4]};

        if (!isxdigit((unsigned char)digit[0]))
            break;
        if (strtoul(digit, NULL, 16) >> cpu % 4 & 1)
            result = check_range(cpu, cpu, error);
    }
    return result;
}
