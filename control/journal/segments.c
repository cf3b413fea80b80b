#include "control/journal/segments.h"

#include <xxhash.h>

#include "common/text.h"

#define MAGIC "MESHJRNL"
#define MAGIC_SIZE 8
#define VERSION 1
#define HEADER_SIZE 32
#define SEARCH_SIZE MIB

struct header {
    uint32_t version;
    uint32_t length;
    uint64_t checksum;
};

/* With its place in the seed, a block is valid nowhere else, and neither is one inside an event. */
static uint64_t checksum(const struct segment_name *name, uint64_t offset, const void *data,
                         size_t length)
{
    WRITER_ON_STACK(place, 24);

    write_u64(&place, name->origin);
    write_u64(&place, name->number);
    write_u64(&place, offset);
    return XXH3_64bits_withSeed(data ? data : "", length, XXH3_64bits(place.start, place.length));
}

static int write_block(struct journal_disk *disk, const struct segment_name *name, uint64_t offset,
                       const void *data, size_t length, struct error *error)
{
    WRITER_ON_STACK(header, HEADER_SIZE);

    write_bytes(&header, MAGIC, MAGIC_SIZE);
    write_u32(&header, VERSION);
    write_u32(&header, (uint32_t)length);
    write_u64(&header, checksum(name, offset, data, length));
    write_u64(&header, checksum(name, offset, header.start, header.length));
    if (disk->write(disk, name, offset, header.start, header.length, error) < 0)
        return error->code;
    return length ? disk->write(disk, name, offset + HEADER_SIZE, data, length, error) : 0;
}

static bool read_header(const struct segment_name *name, uint64_t offset, struct reader reader,
                        struct header *header)
{
    const uint8_t *start = read_span(&reader, MAGIC_SIZE);

    header->version = read_u32(&reader);
    header->length = read_u32(&reader);
    header->checksum = read_u64(&reader);
    uint64_t own = read_u64(&reader);
    return !reader.failed && own == checksum(name, offset, start, HEADER_SIZE - sizeof(own));
}

static void survey(struct segments *segments)
{
    struct buffer names = {0};

    segments->disk->list(segments->disk, &names);
    segments->first = segments->end = 0;
    for (size_t i = 0; i < names.length / sizeof(struct segment_name); i++) {
        const struct segment_name *name = (const struct segment_name *)names.data + i;
        if (name->origin != segments->last.origin || name->worker != segments->last.worker)
            continue;
        segments->first = MIN(segments->first ?: name->number, name->number);
        segments->end = MAX(segments->end, name->number);
    }
    buffer_free(&names);
}

/* The oldest goes first, so what a crash leaves has no gap. */
static void remove_before(struct segments *segments, uint64_t number)
{
    struct segment_name name = segments->last;

    for (; segments->first && segments->first < number; segments->first++) {
        name.number = segments->first;
        segments->disk->remove(segments->disk, &name);
    }
}

void segments_keep_last(struct segments *segments, uint64_t count)
{
    if (segments->last.number > count)
        remove_before(segments, segments->last.number + 1 - count);
}

void segments_remove(struct segments *segments)
{
    survey(segments);
    remove_before(segments, segments->end + 1);
    segments->first = segments->last.number = segments->length = 0;
    segments->is_known = true;
}

int segments_append(struct segments *segments, const struct order *block, struct error *error)
{
    struct journal_disk *disk = segments->disk;
    size_t length = block->data.length;
    struct error ignored;

    if (block->journal.starts_afresh || !segments->is_known)
        segments_remove(segments);
    struct segment_name name = segments->last;
    uint64_t offset = segments->length;
    if (block->journal.starts_segment || !name.number) {
        /* With its last seal synced, only the last segment can ever be torn. */
        if (name.number && disk->sync(disk, &name, error) < 0)
            return error->code;
        name.number++;
        offset = 0;
    }
    uint64_t seal = offset + HEADER_SIZE + length;
    if (write_block(disk, &name, offset, block->data.data, length, error) < 0 ||
        disk->sync(disk, &name, error) < 0 || write_block(disk, &name, seal, NULL, 0, error) < 0) {
        disk->cut(disk, &name, offset, &ignored);
        return error->code;
    }
    segments->first = segments->first ?: name.number;
    segments->last = name;
    segments->length = seal + HEADER_SIZE;
    if (block->journal.ends_whole)
        remove_before(segments, name.number);
    return 0;
}

void segments_rewind(struct segments *segments)
{
    survey(segments);
    segments->last.number = segments->first;
    segments->length = 0;
    segments->is_known = false;
}

/* Gives 1 if a seal lies beyond the place that has been reached. */
static int find_seal(const struct segments *segments, struct buffer *room, struct error *error)
{
    const struct segment_name *name = &segments->last;
    struct header header;

    for (uint64_t offset = segments->length + 1;; offset += SEARCH_SIZE) {
        if (segments->disk->read(segments->disk, name, offset, SEARCH_SIZE + HEADER_SIZE, room,
                                 error) < 0)
            return error->code;
        const uint8_t *end = room->data + room->length;
        for (const uint8_t *at = room->data;
             (at = memmem(at, (size_t)(end - at), MAGIC, MAGIC_SIZE)); at++)
            if (read_header(name, offset + (size_t)(at - room->data),
                            reader_of(at, (size_t)(end - at)), &header) &&
                header.length == 0)
                return 1;
        if (room->length < SEARCH_SIZE + HEADER_SIZE)
            return 0;
    }
}

/* What is read from here on must be on the disk, and not only in its cache. */
static int finish(struct segments *segments, struct buffer *room, struct error *error)
{
    struct journal_disk *disk = segments->disk;
    const struct segment_name *name = &segments->last;
    int sealed = name->number < segments->end ? 1 : find_seal(segments, room, error);

    if (sealed > 0)
        return FAIL(error, -EBADMSG,
                    "the file %s.%" PRIu64 ".%" PRIu64 " is corrupt at byte %" PRIu64,
                    text_from_id(name->origin).text, name->worker, name->number, segments->length);
    if (sealed < 0 || disk->cut(disk, name, segments->length, error) < 0 ||
        disk->sync(disk, name, error) < 0)
        return error->code;
    segments->is_known = true;
    return 0;
}

int segments_read(struct segments *segments, struct buffer *block, bool *starts_segment,
                  struct error *error)
{
    struct journal_disk *disk = segments->disk;
    struct segment_name *name = &segments->last;
    struct header header;

    segments->is_known = name->number == 0;
    while (name->number) {
        uint64_t offset = segments->length;
        if (disk->read(disk, name, offset, HEADER_SIZE, block, error) < 0)
            return error->code;
        if (block->length == 0 && name->number < segments->end) {
            name->number++;
            segments->length = 0;
            continue;
        }
        if (!read_header(name, offset, reader_of(block->data, block->length), &header))
            return finish(segments, block, error);
        if (header.version != VERSION || header.length > JOURNAL_BLOCK_MAX)
            return FAIL(error, -ENOSYS, "it has version %u, and this release reads %d",
                        header.version, VERSION);
        if (disk->read(disk, name, offset + HEADER_SIZE, header.length, block, error) < 0)
            return error->code;
        if (checksum(name, offset, block->data, block->length) != header.checksum)
            return finish(segments, block, error);
        segments->length += HEADER_SIZE + header.length;
        *starts_segment = offset == 0;
        if (header.length)
            return 1;
    }
    return 0;
}
