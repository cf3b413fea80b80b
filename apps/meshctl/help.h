/* The help, made from the commands' declarations. */
#pragma once

#include <stdio.h>

#include "apps/meshctl/command.h"

/* Lists the commands whose names start with `prefix`. */
void help_list(FILE *to, const char *prefix);
/* The one-line form of a command. */
void help_usage(FILE *to, const struct command *command);
void help_command(FILE *to, const struct command *command);
/* All the declarations, from which packaging/man/make_page.py makes the man page. */
json_t *help_describe(void);
