#include "dataplane/transport/event_log.h"

#include "common/bounds.h"
#include "common/heap.h"

/* A new segment is as large as what the log holds, within these, so a quiet log stays small. */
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

/* With its header a segment is a power of two, which the allocator wastes nothing on. */
static size_t usual_capacity(const struct event_log *log)
{
    size_t size = SEGMENT_USUAL;

    while (log->kept_bytes && size > log->kept_bytes / 8 && size > SEGMENT_SMALLEST)
        size /= 2;
    return size - sizeof(struct log_segment);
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
    size_t held = log->newest ? event_log_size(log) : log->last_size;
    size_t capacity = MAX(MIN(MAX(held, SEGMENT_SMALLEST), usual_capacity(log)), needed);
    struct log_segment *segment = heap_resize(NULL, sizeof(*segment) + capacity);
    segment->capacity = capacity;
    return segment;
}

static void retire_segment(struct event_log *log, struct log_segment *segment)
{
    if (segment->capacity < usual_capacity(log) ||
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
    /* A large log has left the cache, and the next few batches should not wait for it. */
    for (size_t ahead = 128; ahead <= 256; ahead += 64)
        __builtin_prefetch(log->at + ahead, 1);
    log->end += BATCH_HEADER_SIZE;
    log->room = MAX(record, MIN(segment_room(log), BATCH_TARGET));
    log->open.first = first;
    log->open.horizon = log->horizon;
    log->open.parent_hash = log->head.hash;
    log->open.records.at = log->at;
}

size_t event_log_add_many(struct event_log *log, const struct mesh_bytes *records, size_t count)
{
    uint8_t *at = log->at;
    size_t room = log->room;
    size_t added = 0;

    for (; added < count && room >= RECORD_HEADER_SIZE; added++) {
        size_t length = records[added].length;
        if (length > room - RECORD_HEADER_SIZE)
            break;
        struct writer header = writer_of(at, RECORD_HEADER_SIZE);
        write_u32(&header, (uint32_t)length);
        copy_bytes(at + RECORD_HEADER_SIZE, records[added].data, length);
        at += RECORD_HEADER_SIZE + length;
        room -= RECORD_HEADER_SIZE + length;
    }
    log->end += log->room - room;
    log->head.sequence += added;
    log->at = at;
    log->room = room;
    return added;
}

FOR_EACH_CPU static void chain_the_rest(struct event_log *log)
{
    struct chain chain = log->head;
    const uint8_t *at = log->unchained_at;
    const uint64_t horizon = log->horizon;

    chain.sequence -= log->unchained;
    for (uint64_t left = log->unchained; left > 0; left--) {
        size_t length = XXH_readLE32(at);
        chain_extend(&chain, horizon, at + RECORD_HEADER_SIZE, length);
        at += RECORD_HEADER_SIZE + length;
    }
    log->head.hash = chain.hash;
    log->unchained = 0;
}

uint64_t event_log_hash(struct event_log *log)
{
    if (log->unchained)
        chain_the_rest(log);
    return log->head.hash;
}

void event_log_seal(struct event_log *log)
{
    struct batch *open = &log->open;

    if (!open->records.at)
        return;
    open->count = (uint32_t)(log->head.sequence + 1 - open->first);
    open->end_hash = event_log_hash(log);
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

void event_log_vacate(struct event_log *log, uint64_t keep_from)
{
    if (log->head.sequence >= keep_from || !log->newest)
        return;
    event_log_seal(log);
    log->last_size = event_log_size(log);
    free_segments(log->oldest);
    free_segments(log->spare);
    log->oldest = log->newest = log->spare = NULL;
    log->spare_bytes = 0;
}

bool event_log_next(struct event_log *log, struct log_cursor *cursor, struct batch *batch)
{
    if (cursor->place >= log->end || !log->oldest)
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
