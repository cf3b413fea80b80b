/* A run of consecutive events or outputs, laid out the same in memory and on the wire. */
#pragma once

#include "common/cursor.h"

#define BATCH_HEADER_SIZE 40
#define BATCH_SIZE_OFFSET 12 /* of the size of its records */
#define RECORD_HEADER_SIZE 4 /* a u32 length */
/* The furthest on that a peer or a file may start a log. It then never outgrows batch_read(). */
#define SEQUENCE_START_MAX (INT64_MAX / 2)

/*
 * A batch of outputs carries the hash at each of its ends. The receiver derives the links between,
 * so they cost no bytes. For events that are not chained, the three last fields are 0.
 */
struct batch {
    uint64_t first; /* sequence */
    uint32_t count;
    uint64_t horizon;
    uint64_t parent_hash; /* of the first record */
    uint64_t end_hash;    /* the parent hash of the record after the last */
    struct reader records;
};

static inline void batch_write_header(struct writer *writer, const struct batch *batch)
{
    write_u64(writer, batch->first);
    write_u32(writer, batch->count);
    write_u32(writer, (uint32_t)batch->records.left);
    write_u64(writer, batch->horizon);
    write_u64(writer, batch->parent_hash);
    write_u64(writer, batch->end_hash);
}

/* Checks the header. Whoever reads the records checks `records.failed`. */
ALWAYS_INLINE bool batch_read(struct reader *reader, struct batch *batch)
{
    batch->first = read_u64(reader);
    batch->count = read_u32(reader);
    size_t size = read_u32(reader);
    batch->horizon = read_u64(reader);
    batch->parent_hash = read_u64(reader);
    batch->end_hash = read_u64(reader);
    reader_set(&batch->records, read_span(reader, size), size);
    return !reader->failed && batch->count > 0 && batch->count <= size / RECORD_HEADER_SIZE &&
           batch->first > 0 && batch->first <= INT64_MAX;
}

static inline uint64_t batch_last(const struct batch *batch)
{
    return batch->first + batch->count - 1;
}

static inline size_t batch_size(const struct batch *batch)
{
    return BATCH_HEADER_SIZE + batch->records.left;
}

/* NULL if the record is cut short. */
static inline const uint8_t *record_read(struct reader *records, size_t *length)
{
    *length = read_u32(records);
    const uint8_t *data = read_span(records, *length);
    return records->failed ? NULL : data;
}
