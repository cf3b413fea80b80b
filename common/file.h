/* Small files, read and written whole. Any thread that may wait for a disk. */
#pragma once

#include <linux/limits.h>
#include <sys/types.h>

#include "common/buffer.h"
#include "common/failure.h"

/*
 * Reads a file of at most `limit` bytes into an empty buffer, with a zero byte after its length.
 * The bytes are never moved, so wiping the buffer wipes the only copy.
 */
int file_read(const char *path, size_t limit, struct buffer *content, struct error *error);

enum file_existing {
    FILE_KEEP, /* fail with -EEXIST */
    FILE_REPLACE,
};

/* Even after a crash, the file is either as it was or holds all of `text`. */
int file_write(const char *path, const char *text, mode_t mode, enum file_existing existing,
               struct error *error);

/* Makes a folder and its missing parents. It may exist already. */
int file_make_folder(const char *path, mode_t mode, struct error *error);

/* Formats a path, and fails if it is too long. */
PRINTF_LIKE(3, 4) int file_path(char path[PATH_MAX], struct error *error, const char *format, ...);

/* The end of a path, short enough to leave room for the rest of a message. */
struct path_text {
    char text[160];
};
struct path_text file_shown(const char *path);

/* Fails with errno and "cannot VERB PATH: REASON". */
int file_fail(const char *verb, const char *path, struct error *error);
