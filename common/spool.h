/*
 * A queue of bytes that may grow by many megabytes at once. It never moves what it holds, and grows
 * by huge pages, since faulting in small ones costs more than all else that its users do. All zeros
 * is an empty one. One thread.
 */
#pragma once

#include "common/buffer.h"

struct spool_block;

struct spool {
    struct spool_block *first;
    struct spool_block *last;
    size_t length;
};

void spool_append(struct spool *spool, const void *data, size_t length);
/* Moves up to `most` of the oldest bytes to the end of the buffer. */
void spool_take(struct spool *spool, struct buffer *buffer, size_t most);
void spool_free(struct spool *spool);
