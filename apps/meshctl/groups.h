/* Showing a group, for the commands that make or change one. */
#pragma once

#include <jansson.h>

/* "VERB NAME: ..." and a table of its members. */
void print_group(const char *verb, json_t *group);
