#include "dataplane/transport/stream.h"

#include "common/heap.h"

#define RING_SMALLEST (4 * KIB)
/* A receive buffer grows this far beyond its need, so that it is seldom compacted. */
#define SLACK_MAX (128 * KIB)

struct stream *stream_create(void)
{
    struct stream *stream = NEW(struct stream);

    /* An empty first range, so that a set full of gaps still has a place for the prefix. */
    ranges_add(&stream->out.acknowledged, 0, 0);
    ranges_add(&stream->in.received, 0, 0);
    return stream;
}

void stream_destroy(struct stream *stream)
{
    if (!stream)
        return;
    free(stream->out.ring);
    buffer_free(&stream->in.bytes);
    free(stream);
}

static size_t ring_index(const struct stream_out *out, uint64_t offset)
{
    return (offset - out->origin) & (out->capacity - 1);
}

static void grow_ring(struct stream_out *out, size_t needed)
{
    uint64_t oldest = ranges_prefix(&out->acknowledged);
    size_t held = out->written - oldest;
    size_t capacity = MAX(out->capacity, RING_SMALLEST);

    while (capacity < needed)
        capacity *= 2;
    uint8_t *ring = heap_resize(NULL, capacity);
    if (held) {
        size_t index = ring_index(out, oldest);
        size_t first = MIN(held, out->capacity - index);
        memcpy(ring, out->ring + index, first);
        memcpy(ring + first, out->ring, held - first);
    }
    free(out->ring);
    out->ring = ring;
    out->capacity = capacity;
    out->origin = oldest;
}

static void put(struct stream_out *out, const void *data, size_t length)
{
    if (length == 0)
        return;
    size_t index = ring_index(out, out->written);
    size_t first = MIN(length, out->capacity - index);
    memcpy(out->ring + index, data, first);
    if (UNLIKELY(first < length))
        memcpy(out->ring, (const uint8_t *)data + first, length - first);
    out->written += length;
}

bool stream_write(struct stream_out *out, uint8_t type, const struct writer *head, const void *tail,
                  size_t tail_length)
{
    size_t length = head->length + tail_length;
    size_t held = out->written - ranges_prefix(&out->acknowledged);
    size_t needed = held + MESSAGE_HEADER_SIZE + length;
    WRITER_ON_STACK(header, MESSAGE_HEADER_SIZE);

    INVARIANT(length <= MESSAGE_MAX);
    if (UNLIKELY(needed > out->capacity)) {
        if (needed > STREAM_QUEUE_MAX)
            return false;
        grow_ring(out, needed);
    }
    if (held == 0)
        out->origin = out->written; /* keeps a quiet stream in the same few cache lines */
    size_t index = ring_index(out, out->written);
    if (LIKELY(MESSAGE_HEADER_SIZE + length <= out->capacity - index)) {
        struct writer message = writer_of(out->ring + index, MESSAGE_HEADER_SIZE + length);
        write_u32(&message, (uint32_t)length);
        write_u8(&message, type);
        copy_bytes(write_span(&message, head->length), head->start, head->length);
        copy_bytes(message.start + message.length, tail, tail_length);
        out->written += MESSAGE_HEADER_SIZE + length;
        return true;
    }
    write_u32(&header, (uint32_t)length);
    write_u8(&header, type);
    put(out, header.start, header.length);
    put(out, head->start, head->length);
    put(out, tail, tail_length);
    return true;
}

bool stream_next(const struct stream_out *out, size_t most, struct stream_piece *piece)
{
    struct range range = out->lost.items[0];

    if (LIKELY(out->lost.count == 0)) {
        range.start = out->sent;
        range.end = MIN(out->written, ranges_prefix(&out->acknowledged) + STREAM_WINDOW);
        if (range.start >= range.end)
            return false;
    }
    size_t index = ring_index(out, range.start);
    piece->data = out->ring + index;
    piece->length = MIN(MIN(range.end - range.start, most), out->capacity - index);
    piece->offset = range.start;
    return true;
}

void stream_cut(struct stream_out *out, struct stream_piece *piece)
{
    if (piece->offset < out->sent)
        return;
    if (piece->offset == out->message_end) {
        uint64_t length = 0;
        for (unsigned i = 0; i < 4; i++)
            length |= (uint64_t)out->ring[ring_index(out, piece->offset + i)] << 8 * i;
        out->message_end += MESSAGE_HEADER_SIZE + length;
    }
    piece->length = MIN(piece->length, out->message_end - piece->offset);
}

void stream_sent(struct stream_out *out, const struct stream_piece *piece)
{
    if (piece->offset < out->sent)
        ranges_remove_below(&out->lost, piece->offset + piece->length);
    else
        out->sent += piece->length;
}

void stream_acknowledged(struct stream_out *out, uint64_t offset, size_t length)
{
    /* With too many gaps to note this, the bytes are sent again and noted then. */
    if (UNLIKELY(!ranges_add(&out->acknowledged, offset, offset + length)))
        stream_lost(out, offset, length);
    if (UNLIKELY(out->lost.count))
        ranges_remove_below(&out->lost, ranges_prefix(&out->acknowledged));
}

void stream_lost(struct stream_out *out, uint64_t offset, size_t length)
{
    uint64_t start = MAX(offset, ranges_prefix(&out->acknowledged));

    if (start < offset + length)
        ranges_cover(&out->lost, start, offset + length);
}

static bool fits(const struct stream_in *in, uint64_t end)
{
    return end - in->base <= in->bytes.capacity;
}

/* Drops the consumed bytes, if that is free or makes room for `end`. */
static void compact(struct stream_in *in, uint64_t end)
{
    size_t live = ranges_end(&in->received) - in->consumed;

    if (live && (fits(in, end) || in->base == in->consumed))
        return;
    if (live && in->bytes.data)
        memmove(in->bytes.data, in->bytes.data + (in->consumed - in->base), live);
    in->base = in->consumed;
}

uint8_t *stream_landing(struct stream_in *in, uint64_t offset, size_t length)
{
    if (offset != ranges_end(&in->received) || !in->bytes.data)
        return NULL;
    compact(in, offset + length);
    /* Until the buffer has its slack, take the path that grows it. */
    size_t needed = offset + length - in->consumed;
    if (!fits(in, offset + length) || in->bytes.capacity < MIN(4 * needed, needed + SLACK_MAX / 2))
        return NULL;
    return in->bytes.data + (offset - in->base);
}

bool stream_accept(struct stream_in *in, uint64_t offset, const uint8_t *data, size_t length)
{
    uint64_t whole = ranges_prefix(&in->received);
    uint64_t end = offset + length;

    if (offset > whole + STREAM_WINDOW)
        return false;
    if (end <= whole)
        return true;
    if (!in->bytes.data || offset < whole || !fits(in, end) ||
        data != in->bytes.data + (offset - in->base)) {
        uint64_t start = MAX(offset, whole);
        compact(in, end);
        size_t needed = end - in->consumed;
        buffer_reserve(&in->bytes, MAX(end - in->base, MIN(8 * needed, needed + SLACK_MAX)));
        memcpy(in->bytes.data + (start - in->base), data + (start - offset), end - start);
    }
    return ranges_add(&in->received, offset, end);
}

int stream_read(struct stream_in *in, uint8_t *type, struct reader *body)
{
    size_t available = ranges_prefix(&in->received) - in->consumed;

    if (available < MESSAGE_HEADER_SIZE)
        return 0;
    struct reader reader = reader_of(in->bytes.data + (in->consumed - in->base), available);
    size_t length = read_u32(&reader);
    *type = read_u8(&reader);
    if (length > MESSAGE_MAX)
        return -EMSGSIZE;
    if (length > reader.left)
        return 0;
    reader_set(body, reader.at, length);
    in->consumed += MESSAGE_HEADER_SIZE + length;
    return 1;
}
