#include "common/file.h"

#include <fcntl.h>
#include <libgen.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/text.h"

struct path_text file_shown(const char *path)
{
    struct path_text shown;

    if (!TEXT_COPY(shown.text, path))
        snprintf(shown.text, sizeof(shown.text), "...%.150s", path + strlen(path) - 150);
    return shown;
}

int file_fail(const char *verb, const char *path, struct error *error)
{
    int number = errno;

    return FAIL(error, number > 0 ? -number : -EIO, "cannot %s %s: %s", verb, file_shown(path).text,
                strerror(number));
}

int file_path(char path[PATH_MAX], struct error *error, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    int length = vsnprintf(path, PATH_MAX, format, arguments);
    va_end(arguments);
    if (length < 0 || length >= PATH_MAX)
        return FAIL(error, -ENAMETOOLONG, "the path %.80s... is longer than %d bytes", path,
                    PATH_MAX - 1);
    return 0;
}

int file_read(const char *path, size_t limit, struct buffer *content, struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    int result = 0;

    if (fd < 0)
        return file_fail("read", path, error);
    /* A pipe has no size to ask for, so one byte more than the limit is the test. */
    buffer_reserve(content, limit + 1);
    for (ssize_t got = 1; got != 0 && result == 0;) {
        got = read(fd, content->data + content->length, limit + 1 - content->length);
        if (got < 0 && errno != EINTR)
            result = file_fail("read", path, error);
        content->length += (size_t)MAX(got, 0);
        if (content->length > limit)
            result =
                FAIL(error, -EMSGSIZE, "%s is over the limit of %zu KiB: is it the right file?",
                     file_shown(path).text, limit / KIB);
    }
    close(fd);
    if (result < 0) {
        explicit_bzero(content->data, content->length);
        buffer_free(content);
        return result;
    }
    content->data[content->length] = 0;
    return 0;
}

static bool put_in_place(const char *draft, const char *path, enum file_existing existing)
{
    if (existing == FILE_REPLACE)
        return rename(draft, path) == 0;
    if (renameat2(AT_FDCWD, draft, AT_FDCWD, path, RENAME_NOREPLACE) == 0)
        return true;
    /* NFS and others lack that flag, and a link refuses to replace as well. */
    return (errno == EINVAL || errno == ENOSYS) && link(draft, path) == 0 && unlink(draft) == 0;
}

/* Makes a rename last. Some file systems cannot, and the file is in place either way. */
static void sync_folder_of(char *path)
{
    int fd = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (fd < 0)
        return;
    fsync(fd);
    close(fd);
}

bool file_write_all(int fd, const void *data, size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t written = write(fd, (const uint8_t *)data + done, length - done);
        if (written < 0 && errno != EINTR)
            return false;
        done += (size_t)MAX(written, 0);
    }
    return true;
}

int file_draft_open(struct file_draft *draft, const char *path, mode_t mode, struct error *error)
{
    if (file_path(draft->temporary, error, "%s.XXXXXX", path) < 0)
        return error->code;
    draft->path = path;
    draft->fd = mkostemp(draft->temporary, O_CLOEXEC);
    if (draft->fd < 0)
        return file_fail("write", path, error);
    if (fchmod(draft->fd, mode) < 0)
        return file_draft_close(draft, file_fail("write", path, error), FILE_KEEP, error);
    return 0;
}

int file_draft_append(struct file_draft *draft, const void *data, size_t length,
                      struct error *error)
{
    return file_write_all(draft->fd, data, length) ? 0 : file_fail("write", draft->path, error);
}

int file_draft_close(struct file_draft *draft, int status, enum file_existing existing,
                     struct error *error)
{
    if (status == 0 &&
        (fsync(draft->fd) < 0 || !put_in_place(draft->temporary, draft->path, existing)))
        status = file_fail("write", draft->path, error);
    if (status == 0)
        sync_folder_of(draft->temporary);
    else
        unlink(draft->temporary);
    close(draft->fd);
    return status;
}

int file_write(const char *path, const char *text, mode_t mode, enum file_existing existing,
               struct error *error)
{
    struct file_draft draft;
    int result = file_draft_open(&draft, path, mode, error);

    if (result < 0)
        return result;
    return file_draft_close(&draft, file_draft_append(&draft, text, strlen(text), error), existing,
                            error);
}

bool file_is_regular(const char *path)
{
    struct stat status;

    return stat(path, &status) == 0 && S_ISREG(status.st_mode);
}

int file_make_folder(const char *path, mode_t mode, struct error *error)
{
    char parent[PATH_MAX];
    struct stat status;
    int result = file_path(parent, error, "%s", path);

    if (result < 0)
        return result;
    /* A parent that cannot be made shows as the failure of the last step. */
    for (char *slash = strchr(parent, '/'); slash; slash = strchr(slash + 1, '/')) {
        if (slash[strspn(slash, "/")] == '\0')
            break;
        *slash = '\0';
        mkdir(parent, 0777);
        *slash = '/';
    }
    if (mkdir(path, mode) == 0)
        return 0;
    if (errno == EEXIST && stat(path, &status) == 0 && S_ISDIR(status.st_mode))
        return 0;
    return file_fail("make the folder", path, error);
}

int file_read_part(const char *path, uint64_t offset, size_t most, struct buffer *into,
                   struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t got = fd < 0 ? -1 : 1;

    buffer_reserve(into, MAX(most, 1));
    for (into->length = 0; got > 0 && into->length < most; into->length += (size_t)MAX(got, 0))
        got = pread(fd, into->data + into->length, most - into->length,
                    (off_t)(offset + into->length));
    int status = got < 0 ? file_fail("read", path, error) : 0;
    if (fd >= 0)
        close(fd);
    return status;
}
