/* Shell completion, made from the commands' declarations. packaging/completion/ has its callers. */
#pragma once

#include <stddef.h>

/*
 * `words` follow the program's name, and the last is the one being typed. Prints a line for each
 * candidate, with a tab and what it means if that is known. The lines ":files" and ":folders" ask
 * the shell for those. After "--flag=", the candidates are the values alone.
 */
void complete_line(char **words, size_t count);
