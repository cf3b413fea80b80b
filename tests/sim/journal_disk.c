#include "tests/sim/journal_disk.h"

#include "common/heap.h"

#define SECTOR 512

struct segment_file {
    struct segment_name name;
    struct buffer bytes;
    size_t synced;
    TAILQ_ENTRY(segment_file) link;
};

static struct journal_files *files_of(struct journal_disk *disk)
{
    return CONTAINER_OF(disk, struct journal_files, disk);
}

static bool has_power(struct journal_disk *disk)
{
    struct journal_files *files = files_of(disk);

    files->is_dead |= files->calls_left && --files->calls_left == 0;
    return !files->is_dead;
}

static struct segment_file *find(struct journal_disk *disk, const struct segment_name *name)
{
    struct segment_file *file;

    TAILQ_FOREACH(file, &files_of(disk)->files, link)
        if (memcmp(&file->name, name, sizeof(*name)) == 0)
            break;
    return file;
}

static int write_at(struct journal_disk *disk, const struct segment_name *name, uint64_t offset,
                    const void *data, size_t length, struct error *error)
{
    struct segment_file *file = find(disk, name);

    if (!has_power(disk))
        return FAIL(error, -EIO, "the power has failed");
    if (!file) {
        INVARIANT(offset == 0);
        file = NEW(struct segment_file);
        file->name = *name;
        TAILQ_INSERT_TAIL(&files_of(disk)->files, file, link);
    }
    bool full = chance(world.weather.disk_full_percent);
    INVARIANT(offset == file->bytes.length);
    buffer_append(&file->bytes, data, full ? length / 2 : length);
    return full ? FAIL(error, -ENOSPC, "the disk is full") : 0;
}

static int sync_file(struct journal_disk *disk, const struct segment_name *name,
                     struct error *error)
{
    struct segment_file *file = find(disk, name);

    if (!has_power(disk) || !file)
        return FAIL(error, -EIO, "the file cannot be synced");
    file->synced = file->bytes.length;
    return 0;
}

static int cut(struct journal_disk *disk, const struct segment_name *name, uint64_t length,
               struct error *error)
{
    struct segment_file *file = find(disk, name);

    if (!has_power(disk) || !file)
        return FAIL(error, -EIO, "the file cannot be cut");
    file->bytes.length = MIN(file->bytes.length, length);
    file->synced = MIN(file->synced, length);
    return 0;
}

static int read_at(struct journal_disk *disk, const struct segment_name *name, uint64_t offset,
                   size_t most, struct buffer *into, struct error *error)
{
    const struct segment_file *file = find(disk, name);

    if (!file)
        return FAIL(error, -ENOENT, "there is no such file");
    into->length = 0;
    buffer_reserve(into, 1);
    if (offset < file->bytes.length)
        buffer_append(into, file->bytes.data + offset, MIN(most, file->bytes.length - offset));
    return 0;
}

static void erase(struct journal_files *files, struct segment_file *file)
{
    TAILQ_REMOVE(&files->files, file, link);
    buffer_free(&file->bytes);
    free(file);
}

static void remove_file(struct journal_disk *disk, const struct segment_name *name)
{
    struct segment_file *file = find(disk, name);

    if (has_power(disk) && file)
        erase(files_of(disk), file);
}

static void list(struct journal_disk *disk, struct buffer *names)
{
    const struct segment_file *file;

    TAILQ_FOREACH(file, &files_of(disk)->files, link)
        buffer_append(names, &file->name, sizeof(file->name));
}

void journal_files_init(struct journal_files *files)
{
    *files = (struct journal_files){.disk = {write_at, sync_file, cut, read_at, remove_file, list}};
    TAILQ_INIT(&files->files);
}

/* Sectors reach the disk in any order, and a file may have grown before they did. */
static void tear(struct segment_file *file)
{
    uint64_t manner = draw(0, 3);

    if (manner == 0)
        file->bytes.length = file->synced;
    else if (manner == 1)
        file->bytes.length = draw(file->synced, file->bytes.length);
    for (size_t at = file->synced, end; manner == 2 && at < file->bytes.length; at = end) {
        end = MIN(roundup(at + 1, SECTOR), file->bytes.length);
        if (chance(30))
            memset(file->bytes.data + at, chance(50) ? 0 : 0xa5, end - at);
    }
    file->synced = file->bytes.length;
}

void journal_files_lose_power(struct journal_files *files)
{
    struct segment_file *file;

    TAILQ_FOREACH(file, &files->files, link)
        if (file->synced < file->bytes.length)
            tear(file);
    files->calls_left = 0;
    files->is_dead = false;
}

void journal_files_free(struct journal_files *files)
{
    TAILQ_FOREACH_MUTABLE(file, &files->files, link)
        erase(files, file);
}
