#include "tests/sim/disk.h"

#include "common/heap.h"

struct disk_file {
    uint64_t draft; /* or 0, once it has a name */
    struct blob_name name;
    struct buffer bytes;
    TAILQ_ENTRY(disk_file) link;
};

struct disk_request {
    struct disk *disk;
    void (*work)(void *);
    void (*done)(void *);
    void *argument;
    struct timer timer; /* stopped once it has finished */
    TAILQ_ENTRY(disk_request) link;
};

static struct disk_file *find(struct shelf *shelf, uint64_t draft, const struct blob_name *name)
{
    struct disk_file *file;

    TAILQ_FOREACH(file, &CONTAINER_OF(shelf, struct disk, shelf)->files, link)
        if (file->draft == draft && (!name || (file->name.area == name->area &&
                                               digest_equal(&file->name.digest, &name->digest))))
            break;
    return file;
}

static void erase(struct shelf *shelf, struct disk_file *file)
{
    if (!file)
        return;
    TAILQ_REMOVE(&CONTAINER_OF(shelf, struct disk, shelf)->files, file, link);
    buffer_free(&file->bytes);
    free(file);
}

static int append(struct shelf *shelf, uint64_t draft, const void *data, size_t length,
                  struct error *error)
{
    struct disk_file *file = find(shelf, draft, NULL);

    if (!file) {
        file = NEW(struct disk_file);
        file->draft = draft;
        TAILQ_INSERT_TAIL(&CONTAINER_OF(shelf, struct disk, shelf)->files, file, link);
    }
    bool full = chance(world.weather.disk_full_percent);
    buffer_append(&file->bytes, data, full ? length / 2 : length);
    return full ? FAIL(error, -ENOSPC, "the disk is full") : 0;
}

static int keep(struct shelf *shelf, uint64_t draft, const struct blob_name *name,
                struct error *error)
{
    struct disk_file *file = find(shelf, draft, NULL);

    erase(shelf, find(shelf, 0, name));
    file->draft = 0;
    file->name = *name;
    return 0;
}

static void discard(struct shelf *shelf, uint64_t draft)
{
    erase(shelf, find(shelf, draft, NULL));
}

static int read_part(struct shelf *shelf, const struct blob_name *name, uint64_t offset,
                     size_t most, struct buffer *into, struct error *error)
{
    const struct disk_file *file = find(shelf, 0, name);

    if (!file)
        return FAIL(error, -ENOENT, "there is no such file");
    offset = MIN(offset, file->bytes.length);
    into->length = 0;
    buffer_append(into, file->bytes.data + offset, MIN(most, file->bytes.length - offset));
    return 0;
}

static void remove_blob(struct shelf *shelf, const struct blob_name *name)
{
    erase(shelf, find(shelf, 0, name));
}

static void list(struct shelf *shelf, struct buffer *names)
{
    const struct disk_file *file;

    TAILQ_FOREACH(file, &CONTAINER_OF(shelf, struct disk, shelf)->files, link)
        if (!file->draft)
            buffer_append(names, &file->name, sizeof(file->name));
}

void disk_init(struct disk *disk, struct process *waiter)
{
    disk->shelf = (struct shelf){append, keep, discard, read_part, remove_blob, list};
    TAILQ_INIT(&disk->files);
    TAILQ_INIT(&disk->requests);
    journal_files_init(&disk->journals);
    journal_files_init(&disk->actions);
    disk->waiter = waiter;
}

static uint64_t latency(void)
{
    return draw(50 * MICROSECOND, 2 * MILLISECOND + world.weather.disk_stall);
}

static void on_answered(struct timer *timer)
{
    process_wake(CONTAINER_OF(timer, struct disk_request, timer)->disk->waiter);
}

static void on_begun(struct timer *timer)
{
    struct disk_request *request = CONTAINER_OF(timer, struct disk_request, timer);

    request->work(request->argument);
    world_after(timer, latency(), on_answered);
}

void disk_submit(void *disk, void (*work)(void *), void (*done)(void *), void *argument)
{
    struct disk_request *request = NEW(struct disk_request);

    *request =
        (struct disk_request){.disk = disk, .work = work, .done = done, .argument = argument};
    TAILQ_INSERT_TAIL(&request->disk->requests, request, link);
    world_after(&request->timer, latency(), on_begun);
}

void disk_collect(struct disk *disk)
{
    TAILQ_FOREACH_MUTABLE(request, &disk->requests, link) {
        if (timer_is_running(&request->timer))
            continue;
        TAILQ_REMOVE(&disk->requests, request, link);
        request->done(request->argument);
        free(request);
    }
}

void disk_crash(struct disk *disk)
{
    disk->journals.calls_left = disk->actions.calls_left = (unsigned)draw(1, 6);
    TAILQ_FOREACH_MUTABLE(request, &disk->requests, link) {
        if (timer_is_running(&request->timer) && request->timer.fired == on_begun && chance(70))
            request->work(request->argument);
        timer_stop(&world.timers, &request->timer);
        free(request);
    }
    journal_files_lose_power(&disk->journals);
    journal_files_lose_power(&disk->actions);
    TAILQ_INIT(&disk->requests);
    TAILQ_FOREACH_MUTABLE(file, &disk->files, link)
        if (file->draft)
            erase(&disk->shelf, file);
}

bool disk_has_drafts(const struct disk *disk)
{
    const struct disk_file *file;

    TAILQ_FOREACH(file, &disk->files, link)
        if (file->draft)
            return true;
    return false;
}

void disk_free(struct disk *disk)
{
    journal_files_free(&disk->journals);
    journal_files_free(&disk->actions);
    TAILQ_FOREACH_MUTABLE(file, &disk->files, link)
        erase(&disk->shelf, file);
}
