/* Finds the word that a misspelt one was meant to be. Any thread. */
#pragma once

#include "common/util.h"

/* Start with only `typed` set, and offer every valid word. */
struct spelling {
    const char *typed;
    const char *nearest; /* NULL while none is near enough to suggest */
    size_t distance;
};

void spelling_offer(struct spelling *spelling, const char *word);

/* Adds a word to a list for a message, after a comma unless it is the first. */
void spelling_list(char *list, size_t size, const char *word);
