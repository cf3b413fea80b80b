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
    transfer_free(transfer);
    transfer->next =
        (struct chunk){.generation = generation, .total_bytes = total_bytes, .count = count};
    transfer->bytes = 0;
    transfer->hash = heap_aligned(sizeof(*transfer->hash));
    XXH3_128bits_reset(transfer->hash);
}

/* Says whether that was the last chunk. */
static bool advance(struct transfer *transfer, const struct chunk *chunk)
{
    XXH3_128bits_update(transfer->hash, chunk->data, chunk->length);
    transfer->bytes += chunk->length;
    return ++transfer->next.index == transfer->next.count;
}

void transfer_start(struct transfer *transfer, uint64_t generation, uint64_t total_bytes,
                    size_t chunk_size)
{
    uint64_t count = howmany(total_bytes, chunk_size);

    INVARIANT(count > 0 && count <= UINT32_MAX);
    begin(transfer, generation, total_bytes, (uint32_t)count);
}

struct chunk transfer_cut(struct transfer *transfer, struct reader bytes)
{
    struct chunk chunk = transfer->next;

    chunk.data = bytes.at;
    chunk.length = bytes.left;
    if (advance(transfer, &chunk)) {
        INVARIANT(transfer->bytes == chunk.total_bytes);
        chunk.digest = XXH3_128bits_digest(transfer->hash);
    }
    return chunk;
}

static int check_order(struct transfer *transfer, const struct chunk *chunk, size_t limit,
                       struct error *error)
{
    const struct chunk *next = &transfer->next;

    if (chunk->total_bytes > limit)
        return FAIL(error, -ENOSPC,
                    "the snapshot has %" PRIu64
                    " bytes, over the target's max_snapshot_bytes of %zu",
                    chunk->total_bytes, limit);
    if (chunk->count != next->count || chunk->total_bytes != next->total_bytes)
        return FAIL(error, -EPROTO, "the snapshot's size changed midway");
    if (chunk->index >= chunk->count || chunk->index > next->index)
        return FAIL(error, -EPROTO, "chunk %u of %u came where chunk %u was due", chunk->index,
                    chunk->count, next->index);
    if (chunk->index < next->index)
        return CHUNK_IGNORED;
    if (chunk->length > next->total_bytes - transfer->bytes)
        return FAIL(error, -EPROTO, "the chunks hold more than the snapshot's size");
    if (advance(transfer, chunk) &&
        (transfer->bytes != next->total_bytes ||
         !XXH128_isEqual(XXH3_128bits_digest(transfer->hash), chunk->digest)))
        return FAIL(error, -EBADMSG, "the snapshot does not match its digest");
    return chunk->index ? CHUNK_NEXT : CHUNK_FIRST;
}

int transfer_check(struct transfer *transfer, const struct chunk *chunk, size_t limit,
                   struct error *error)
{
    if (transfer->next.count == 0 || chunk->generation > transfer->next.generation)
        begin(transfer, chunk->generation, chunk->total_bytes, chunk->count);
    else if (chunk->generation < transfer->next.generation || !transfer->hash)
        return CHUNK_IGNORED;
    int verdict = check_order(transfer, chunk, limit, error);
    if (verdict < 0)
        transfer_free(transfer);
    return verdict;
}

void transfer_free(struct transfer *transfer)
{
    free(transfer->hash);
    transfer->hash = NULL;
}
