#include "dataplane/daemon/chunks.h"

#include "common/heap.h"

void chunk_write_header(struct writer *writer, const struct chunk *chunk)
{
    write_u64(writer, chunk->generation);
    write_u64(writer, chunk->total_bytes);
    write_u32(writer, chunk->index);
    write_u32(writer, chunk->count);
    write_u64(writer, chunk->digest.low64);
    write_u64(writer, chunk->digest.high64);
}

bool chunk_read(struct reader *reader, struct chunk *chunk)
{
    chunk->generation = read_u64(reader);
    chunk->total_bytes = read_u64(reader);
    chunk->index = read_u32(reader);
    chunk->count = read_u32(reader);
    chunk->digest.low64 = read_u64(reader);
    chunk->digest.high64 = read_u64(reader);
    chunk->length = reader->left;
    chunk->data = read_span(reader, chunk->length);
    return !reader->failed;
}

static void begin(struct transfer *transfer, uint64_t generation, uint64_t total_bytes,
                  uint32_t count)
{
    transfer->next =
        (struct chunk){.generation = generation, .total_bytes = total_bytes, .count = count};
    transfer->hash = heap_aligned(sizeof(*transfer->hash));
    XXH3_128bits_reset(transfer->hash);
}

void transfer_start(struct transfer *transfer, uint64_t generation, size_t chunk_size)
{
    size_t count = howmany(transfer->bytes.length, chunk_size);

    INVARIANT(count > 0 && count <= UINT32_MAX);
    transfer->chunk_size = chunk_size;
    begin(transfer, generation, transfer->bytes.length, (uint32_t)count);
}

bool transfer_cut(struct transfer *transfer, struct chunk *chunk)
{
    if (transfer_is_done(transfer))
        return false;
    size_t offset = transfer->next.index * transfer->chunk_size;
    *chunk = transfer->next;
    chunk->data = transfer->bytes.data + offset;
    chunk->length = MIN(transfer->chunk_size, transfer->bytes.length - offset);
    XXH3_128bits_update(transfer->hash, chunk->data, chunk->length);
    if (++transfer->next.index == transfer->next.count)
        chunk->digest = XXH3_128bits_digest(transfer->hash);
    return true;
}

static int begin_receiving(struct transfer *transfer, const struct chunk *chunk, size_t limit,
                           struct error *error)
{
    transfer_free(transfer);
    begin(transfer, chunk->generation, chunk->total_bytes, chunk->count);
    if (chunk->total_bytes > limit)
        return FAIL(error, -ENOSPC,
                    "the snapshot has %" PRIu64 " bytes, over the target's max_snapshot_bytes "
                    "of %zu",
                    chunk->total_bytes, limit);
    /* The one size that a peer chooses, so running out here is an error and not the end. */
    transfer->bytes.data = malloc(MAX(chunk->total_bytes, 1));
    if (!transfer->bytes.data)
        return FAIL(error, -ENOSPC, "the target has no memory for %" PRIu64 " bytes",
                    chunk->total_bytes);
    transfer->bytes.capacity = chunk->total_bytes;
    return 0;
}

static int append(struct transfer *transfer, const struct chunk *chunk, struct error *error)
{
    struct chunk *next = &transfer->next;

    if (chunk->count != next->count || chunk->total_bytes != next->total_bytes)
        return FAIL(error, -EPROTO, "the snapshot's size changed midway");
    if (chunk->index >= chunk->count || chunk->index > next->index)
        return FAIL(error, -EPROTO, "chunk %u of %u came where chunk %u was due", chunk->index,
                    chunk->count, next->index);
    if (chunk->index < next->index)
        return 0;
    if (chunk->length > next->total_bytes - transfer->bytes.length)
        return FAIL(error, -EPROTO, "the chunks hold more than the snapshot's size");
    buffer_append(&transfer->bytes, chunk->data, chunk->length);
    XXH3_128bits_update(transfer->hash, chunk->data, chunk->length);
    if (++next->index < next->count)
        return 0;
    if (transfer->bytes.length != next->total_bytes ||
        !XXH128_isEqual(XXH3_128bits_digest(transfer->hash), chunk->digest))
        return FAIL(error, -EBADMSG, "the snapshot does not match its digest");
    return 1;
}

int transfer_add(struct transfer *transfer, const struct chunk *chunk, size_t limit,
                 struct error *error)
{
    bool newer = transfer->next.count == 0 || chunk->generation > transfer->next.generation;

    if (!newer && (chunk->generation < transfer->next.generation || !transfer->hash))
        return FAIL(error, -ESTALE, "the chunk is of a snapshot that was replaced or dropped");
    int status = newer ? begin_receiving(transfer, chunk, limit, error) : 0;
    if (status == 0)
        status = append(transfer, chunk, error);
    if (status < 0)
        transfer_free(transfer);
    return status;
}

void transfer_free(struct transfer *transfer)
{
    buffer_free(&transfer->bytes);
    free(transfer->hash);
    transfer->hash = NULL;
}
