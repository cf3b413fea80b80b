/* Journals as plain files: FOLDER/v1/PART/ORIGIN.WORKER.NUMBER. */
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "common/file.h"
#include "common/heap.h"
#include "common/text.h"
#include "control/journal/disk.h"

struct folder_disk {
    struct journal_disk disk;
    char folder[PATH_MAX + 16];
};

struct place {
    char path[PATH_MAX + 100];
};

static const char *folder_of(const struct journal_disk *disk)
{
    return CONTAINER_OF(disk, const struct folder_disk, disk)->folder;
}

static struct place place_of(const struct journal_disk *disk, const struct segment_name *name)
{
    struct place place;

    snprintf(place.path, sizeof(place.path), "%s/%s.%" PRIu64 ".%" PRIu64, folder_of(disk),
             text_from_id(name->origin).text, name->worker, name->number);
    return place;
}

/* Closes `fd`, unless opening it is what failed. */
static int conclude(int fd, bool succeeded, const char *verb, const char *path, struct error *error)
{
    int status = succeeded ? 0 : file_fail(verb, path, error);

    if (fd >= 0)
        close(fd);
    return status;
}

static int sync_folder(const char *path, struct error *error)
{
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    return conclude(fd, fd >= 0 && fsync(fd) == 0, "write", path, error);
}

/* The folder, v1 and the data folder may all be new, so the name of each is synced too. */
static int make_folder(const char *folder, struct error *error)
{
    static const char *const parents[] = {"..", "../..", "../../.."};
    char path[PATH_MAX];

    if (file_make_folder(folder, 0700, error) < 0)
        return error->code;
    for (size_t i = 0; i < ARRAY_LENGTH(parents); i++)
        if (file_path(path, error, "%s/%s", folder, parents[i]) < 0 ||
            (sync_folder(path, error) < 0 && error->code != -EACCES))
            return error->code;
    error->code = 0;
    return 0;
}

static int write_part(struct journal_disk *disk, const struct segment_name *name, uint64_t offset,
                      const void *data, size_t length, struct error *error)
{
    struct place place = place_of(disk, name);

    if (offset == 0 && access(folder_of(disk), F_OK) < 0 && make_folder(folder_of(disk), error) < 0)
        return error->code;
    int fd = open(place.path, O_WRONLY | O_CLOEXEC | (offset ? 0 : O_CREAT), 0600);
    bool written =
        fd >= 0 && lseek(fd, (off_t)offset, SEEK_SET) >= 0 && file_write_all(fd, data, length);
    if (conclude(fd, written, "write", place.path, error) < 0)
        return error->code;
    return offset ? 0 : sync_folder(folder_of(disk), error);
}

static int sync_file(struct journal_disk *disk, const struct segment_name *name,
                     struct error *error)
{
    struct place place = place_of(disk, name);
    int fd = open(place.path, O_WRONLY | O_CLOEXEC);

    return conclude(fd, fd >= 0 && fdatasync(fd) == 0, "write", place.path, error);
}

static int cut(struct journal_disk *disk, const struct segment_name *name, uint64_t length,
               struct error *error)
{
    struct place place = place_of(disk, name);

    return conclude(-1, truncate(place.path, (off_t)length) == 0, "write", place.path, error);
}

static int read_part(struct journal_disk *disk, const struct segment_name *name, uint64_t offset,
                     size_t most, struct buffer *into, struct error *error)
{
    return file_read_part(place_of(disk, name).path, offset, most, into, error);
}

static void remove_file(struct journal_disk *disk, const struct segment_name *name)
{
    struct error ignored;

    if (unlink(place_of(disk, name).path) == 0)
        sync_folder(folder_of(disk), &ignored);
}

static bool parse_name(const char *file, struct segment_name *name)
{
    char text[NAME_SIZE];
    char *rest = text;

    if (!TEXT_COPY(text, file))
        return false;
    const char *origin = strsep(&rest, ".");
    const char *worker = strsep(&rest, ".");
    return rest && text_to_id(origin, &name->origin) && text_to_u64(worker, &name->worker) &&
           name->worker < WORKERS_MAX && text_to_u64(rest, &name->number) && name->number > 0;
}

static void list(struct journal_disk *disk, struct buffer *names)
{
    DIR *folder = opendir(folder_of(disk));
    struct segment_name name;

    for (const struct dirent *entry; folder && (entry = readdir(folder));)
        if (parse_name(entry->d_name, &name))
            buffer_append(names, &name, sizeof(name));
    if (folder)
        closedir(folder);
}

struct journal_disk *folder_disk_open(const char *path, const char *part)
{
    struct folder_disk *folder = NEW(struct folder_disk);

    folder->disk = (struct journal_disk){write_part, sync_file, cut, read_part, remove_file, list};
    snprintf(folder->folder, sizeof(folder->folder), "%s/v1/%s", path, part);
    return &folder->disk;
}

void folder_disk_close(struct journal_disk *disk)
{
    free(CONTAINER_OF(disk, struct folder_disk, disk));
}
