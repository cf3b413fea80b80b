/* Numbers a snapshot's chunks, and checks them as they come. It holds none. A worker's thread. */
#pragma once

#include <xxhash.h>

#include "common/cursor.h"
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
    struct chunk next; /* the header that the next chunk has */
    uint64_t bytes;    /* so far */
    XXH3_state_t *hash;
};

void chunk_write_header(struct writer *writer, const struct chunk *chunk);
/* The data is the rest of the reader. */
bool chunk_read(struct reader *reader, struct chunk *chunk);

/* For the sender. */
void transfer_start(struct transfer *transfer, uint64_t generation, uint64_t total_bytes,
                    size_t chunk_size);
/* Makes the next chunk of these bytes. It hashes on the way, so no turn hashes the whole. */
struct chunk transfer_cut(struct transfer *transfer, struct reader bytes);

enum chunk_verdict {
    CHUNK_IGNORED, /* a repeat, or of a generation that has been replaced or dropped */
    CHUNK_FIRST,   /* of a new generation, which evicts whatever came before */
    CHUNK_NEXT,
};

/* For the receiver, in order. Gives a verdict, or an error that drops the generation. */
int transfer_check(struct transfer *transfer, const struct chunk *chunk, size_t limit,
                   struct error *error);

static inline bool transfer_is_done(const struct transfer *transfer)
{
    return transfer->next.count && transfer->next.index == transfer->next.count;
}

/* Frees its memory, but remembers its generation. */
void transfer_free(struct transfer *transfer);
