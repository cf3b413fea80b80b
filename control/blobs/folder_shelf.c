/* A shelf of plain files: FOLDER/v1/{blobs,layers}/DIGEST, and FOLDER/v1/drafts/ID. */
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "common/file.h"
#include "common/heap.h"
#include "control/blobs/shelf.h"

#define DRAFTS "drafts"

static const char *const area_names[AREA_COUNT] = {"blobs", "layers"};

struct folder_shelf {
    struct shelf shelf;
    char *folder;
};

struct place {
    char path[PATH_MAX + 100];
};

static struct place place_of(const struct shelf *shelf, const char *area, const char *name)
{
    struct place place;

    snprintf(place.path, sizeof(place.path), "%s/v1/%s/%s",
             CONTAINER_OF(shelf, const struct folder_shelf, shelf)->folder, area, name);
    return place;
}

static struct place draft_place(const struct shelf *shelf, uint64_t draft)
{
    return place_of(shelf, DRAFTS, text_from_id(draft).text);
}

static struct place blob_place(const struct shelf *shelf, const struct blob_name *name)
{
    return place_of(shelf, area_names[name->area], name->digest.hex);
}

static int refuse(const char *verb, const char *path, struct error *error)
{
    if (errno != ENOSPC && errno != EDQUOT)
        return file_fail(verb, path, error);
    return FAIL(error, -ENOSPC, "the disk is full at %s: free some space there",
                file_shown(path).text);
}

static int append(struct shelf *shelf, uint64_t draft, const void *data, size_t length,
                  struct error *error)
{
    const int flags = O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC;
    struct place place = draft_place(shelf, draft);
    int fd = open(place.path, flags, 0600);

    if (fd < 0 && errno == ENOENT) {
        if (file_make_folder(place_of(shelf, DRAFTS, "").path, 0700, error) < 0)
            return error->code;
        fd = open(place.path, flags, 0600);
    }
    if (fd < 0)
        return refuse("write", place.path, error);
    int status = file_write_all(fd, data, length) ? 0 : refuse("write", place.path, error);
    close(fd);
    return status;
}

static int flush(const char *path, struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    int status = fd < 0 || fsync(fd) < 0 ? refuse("write", path, error) : 0;

    if (fd >= 0)
        close(fd);
    return status;
}

static int keep(struct shelf *shelf, uint64_t draft, const struct blob_name *name,
                struct error *error)
{
    struct place area = place_of(shelf, area_names[name->area], "");
    struct place from = draft_place(shelf, draft);
    struct place to = blob_place(shelf, name);

    if (flush(from.path, error) < 0 || file_make_folder(area.path, 0700, error) < 0)
        return error->code;
    return rename(from.path, to.path) < 0 ? refuse("write", to.path, error)
                                          : flush(area.path, error);
}

static void discard(struct shelf *shelf, uint64_t draft)
{
    unlink(draft_place(shelf, draft).path);
}

static int read_part(struct shelf *shelf, const struct blob_name *name, uint64_t offset,
                     size_t most, struct buffer *into, struct error *error)
{
    return file_read_part(blob_place(shelf, name).path, offset, most, into, error);
}

static void remove_blob(struct shelf *shelf, const struct blob_name *name)
{
    unlink(blob_place(shelf, name).path);
}

static void list(struct shelf *shelf, struct buffer *names)
{
    for (struct blob_name name = {0}; name.area < AREA_COUNT; name.area++) {
        DIR *folder = opendir(place_of(shelf, area_names[name.area], "").path);
        for (const struct dirent *entry; folder && (entry = readdir(folder));)
            if (digest_parse(entry->d_name, &name.digest))
                buffer_append(names, &name, sizeof(name));
        if (folder)
            closedir(folder);
    }
}

struct shelf *folder_shelf_open(const char *path)
{
    struct folder_shelf *folder = NEW(struct folder_shelf);
    uint64_t draft;

    *folder = (struct folder_shelf){{append, keep, discard, read_part, remove_blob, list},
                                    heap_copy_text(path)};
    DIR *drafts = opendir(place_of(&folder->shelf, DRAFTS, "").path);
    for (const struct dirent *entry; drafts && (entry = readdir(drafts));)
        if (text_to_id(entry->d_name, &draft))
            discard(&folder->shelf, draft);
    if (drafts)
        closedir(drafts);
    return &folder->shelf;
}

void folder_shelf_close(struct shelf *shelf)
{
    struct folder_shelf *folder = CONTAINER_OF(shelf, struct folder_shelf, shelf);

    free(folder->folder);
    free(folder);
}
