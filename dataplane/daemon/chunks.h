/* Cutting a snapshot into chunks, and putting it together again. A worker's thread. */
#pragma once

#include <xxhash.h>

#include "common/buffer.h"
#include "common/failure.h"

struct chunk {
    uint64_t generation; /* the input position that the snapshot was taken at */
    uint64_t total_bytes;
    uint32_t index;
    uint32_t count;
    XXH128_hash_t digest; /* of the whole snapshot, in the last chunk */
    const uint8_t *data;
    size_t length;
};

#define CHUNK_HEADER_SIZE 40

/* Either end of one snapshot's transfer. All zeros is an idle one. */
struct transfer {
    struct buffer bytes;
    struct chunk next; /* the header that the next chunk has */
    size_t chunk_size;
    XXH3_state_t *hash;
};

void chunk_write_header(struct writer *writer, const struct chunk *chunk);
/* The data is the rest of the reader. */
bool chunk_read(struct reader *reader, struct chunk *chunk);

/* For the sender, once `bytes` holds the snapshot. */
void transfer_start(struct transfer *transfer, uint64_t generation, size_t chunk_size);
/* The next chunk, hashed on the way so that no turn of the worker hashes the whole. */
bool transfer_cut(struct transfer *transfer, struct chunk *chunk);

/*
 * For the receiver. Gives 1 when `bytes` holds the whole snapshot, and 0 while it does not.
 * Chunks come in order. A repeat is ignored, and a newer generation evicts the older one, whose
 * chunks then get -ESTALE. Any other error has freed what was collected.
 */
int transfer_add(struct transfer *transfer, const struct chunk *chunk, size_t limit,
                 struct error *error);

static inline bool transfer_is_done(const struct transfer *transfer)
{
    return transfer->next.count && transfer->next.index == transfer->next.count;
}

/* Frees its memory, but remembers its generation. */
void transfer_free(struct transfer *transfer);
