#include "dataplane/transport/event_log.h"

#include "common/bounds.h"
#include "common/heap.h"

/* Segments double from the first size to the second, so a quiet log stays small. */
#define SEGMENT_SMALLEST 256
#define SEGMENT_USUAL (64 * KIB)
#define SPARE_BYTES_MAX (4 * MIB)

struct log_segment {
    struct log_segment *next;
    uint64_t start; /* the place of its first byte */
    uint64_t first; /* the sequence of its first record */
    uint64_t last;  /* and of its last sealed one */
    size_t capacity;
    uint8_t data[];
};

static void free_segments(struct log_segment *segment)
{
    while (segment) {
        struct log_segment *next = segment->next;
        free(segment);
        segment = next;
    }
}

void event_log_free(struct event_log *log)
{
    free_segments(log->oldest);
    free_segments(log->spare);
    *log = (struct event_log){0};
}

static struct log_segment *obtain_segment(struct event_log *log, size_t needed)
{
    while (log->spare) {
        struct log_segment *segment = log->spare;
        log->spare = segment->next;
        log->spare_bytes -= segment->capacity;
        if (segment->capacity >= needed)
            return segment;
        free(segment);
    }
    size_t capacity =
        log->newest ? MIN(2 * log->newest->capacity, SEGMENT_USUAL) : SEGMENT_SMALLEST;
    capacity = MAX(capacity, needed);
    struct log_segment *segment = heap_resize(NULL, sizeof(*segment) + capacity);
    segment->capacity = capacity;
    return segment;
}

static void retire_segment(struct event_log *log, struct log_segment *segment)
{
    if (segment->capacity < SEGMENT_USUAL ||
        log->spare_bytes + segment->capacity > SPARE_BYTES_MAX) {
        free(segment);
        return;
    }
    segment->next = log->spare;
    log->spare = segment;
    log->spare_bytes += segment->capacity;
}

static size_t segment_room(const struct event_log *log)
{
    return log->newest ? log->newest->capacity - (log->end - log->newest->start) : 0;
}

/* Gives the end of the newest segment, which has room for `size` bytes. */
static uint8_t *make_room(struct event_log *log, size_t size, uint64_t first)
{
    event_log_seal(log);
    if (segment_room(log) < size) {
        struct log_segment *segment = obtain_segment(log, size);
        segment->next = NULL;
        segment->start = log->end;
        segment->first = first;
        *(log->newest ? &log->newest->next : &log->oldest) = segment;
        log->newest = segment;
    }
    return log->newest->data + (log->end - log->newest->start);
}

void event_log_open_batch(struct event_log *log, size_t length)
{
    size_t record = RECORD_HEADER_SIZE + length;
    uint64_t first = log->head.sequence + 1;

    log->at = make_room(log, BATCH_HEADER_SIZE + record, first) + BATCH_HEADER_SIZE;
    log->end += BATCH_HEADER_SIZE;
    log->room = MAX(record, MIN(segment_room(log), BATCH_TARGET));
    log->open = (struct batch){
        .first = first,
        .horizon = log->horizon,
        .parent_hash = log->head.hash,
        .records.at = log->at,
    };
}

void event_log_seal(struct event_log *log)
{
    struct batch *open = &log->open;

    if (!open->records.at)
        return;
    open->count = (uint32_t)(log->head.sequence + 1 - open->first);
    open->end_hash = log->head.hash;
    open->records.left = (size_t)(log->at - open->records.at);
    struct writer header = writer_of(log->at - batch_size(open), BATCH_HEADER_SIZE);
    batch_write_header(&header, open);
    log->newest->last = log->head.sequence;
    open->records.at = NULL;
    log->room = 0;
}

void event_log_add_batch(struct event_log *log, const struct batch *batch)
{
    size_t size = batch_size(batch);
    struct writer writer = writer_of(make_room(log, size, batch->first), size);

    batch_write_header(&writer, batch);
    write_bytes(&writer, batch->records.at, batch->records.left);
    log->end += size;
    log->newest->last = batch_last(batch);
    log->head.sequence = batch_last(batch);
    log->head.hash = batch->end_hash;
}

uint64_t event_log_oldest(const struct event_log *log)
{
    return log->oldest ? log->oldest->first : log->head.sequence + 1;
}

size_t event_log_size(const struct event_log *log)
{
    return log->oldest ? log->end - log->oldest->start : 0;
}

bool event_log_trim(struct event_log *log, uint64_t keep_from, size_t keep_bytes)
{
    while (log->oldest != log->newest && log->end - log->oldest->next->start >= keep_bytes) {
        struct log_segment *segment = log->oldest;
        if (segment->last >= keep_from)
            return true;
        log->oldest = segment->next;
        retire_segment(log, segment);
    }
    return false;
}

bool event_log_next(struct event_log *log, struct log_cursor *cursor, struct batch *batch)
{
    if (cursor->place >= log->end)
        return false;
    if (cursor->place <= log->oldest->start)
        *cursor = (struct log_cursor){log->oldest, log->oldest->start};
    struct log_segment *segment = cursor->segment;
    if (segment->next && cursor->place == segment->next->start)
        segment = cursor->segment = segment->next;

    size_t offset = cursor->place - segment->start;
    struct reader reader = reader_of(segment->data + offset, segment->capacity - offset);
    if (reader.at + BATCH_HEADER_SIZE == log->open.records.at)
        event_log_seal(log);
    INVARIANT(batch_read(&reader, batch));
    cursor->place += batch_size(batch);
    return true;
}

struct log_cursor event_log_seek(struct event_log *log, uint64_t sequence)
{
    struct log_segment *segment = log->oldest;
    struct batch batch;

    event_log_seal(log);
    if (!segment || sequence > log->head.sequence)
        return (struct log_cursor){log->newest, log->end};
    while (segment->last < sequence)
        segment = segment->next;
    struct log_cursor cursor = {segment, segment->start};
    for (struct log_cursor ahead = cursor;
         event_log_next(log, &ahead, &batch) && batch_last(&batch) < sequence;)
        cursor = ahead;
    return cursor;
}
