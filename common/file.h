/* Files that are read whole, or replaced whole. Any thread that may wait for a disk. */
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

/* Replaces the buffer's contents with up to `most` bytes. Fewer come only at the end. */
int file_read_part(const char *path, uint64_t offset, size_t most, struct buffer *into,
                   struct error *error);

enum file_existing {
    FILE_KEEP, /* fail with -EEXIST */
    FILE_REPLACE,
};

/* Even after a crash, the file is either as it was or holds all of `text`. */
int file_write(const char *path, const char *text, mode_t mode, enum file_existing existing,
               struct error *error);

/* The same, for a file that is written a piece at a time. It borrows `path`. */
struct file_draft {
    const char *path;
    int fd;
    char temporary[PATH_MAX];
};

int file_draft_open(struct file_draft *draft, const char *path, mode_t mode, struct error *error);
int file_draft_append(struct file_draft *draft, const void *data, size_t length,
                      struct error *error);
/* Puts the file in place if `status` is 0, and else discards it and gives `status` back. */
int file_draft_close(struct file_draft *draft, int status, enum file_existing existing,
                     struct error *error);

/* Sets errno if it fails. */
bool file_write_all(int fd, const void *data, size_t length);

/* Unlike a pipe, it can be read again without waiting for anyone. */
bool file_is_regular(const char *path);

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
