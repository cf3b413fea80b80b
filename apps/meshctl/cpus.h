/* Reads and writes a set of CPUs as "0-3,8". */
#pragma once

#include <sched.h>
#include <stdbool.h>

struct cpus_text {
    char text[4096];
};

bool cpus_parse(const char *text, cpu_set_t *cpus);
struct cpus_text cpus_format(const cpu_set_t *cpus);
