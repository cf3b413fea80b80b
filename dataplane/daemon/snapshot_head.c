/* The parts of a snapshot that are both written and read field by field. */
#include "dataplane/daemon/snapshot.h"

/* clang-format off */
#define HEAD_FIELDS(X) \
    X(chain.origin) X(chain.sequence) X(chain.hash) X(horizon) X(life_start) X(position) X(time) \
    X(random) X(events) X(errors) X(timers_fired) X(managed_seed) X(managed_count) \
    X(producer_count) X(ring_size) X(opaque_size)
/* clang-format on */

void snapshot_head_write(struct writer *writer, const struct snapshot_head *head)
{
    write_u32(writer, SNAPSHOT_VERSION);
    write_u16(writer, (uint16_t)head->scope);
    write_u16(writer, (uint16_t)head->told);
#define X(field) write_u64(writer, head->field);
    HEAD_FIELDS(X)
#undef X
    for (unsigned i = 0; i < MESH_TIMERS_MAX; i++)
        write_u64(writer, head->timers[i]);
}

uint32_t snapshot_head_read(struct reader *reader, struct snapshot_head *head)
{
    uint32_t version = read_u32(reader);

    head->scope = (enum snapshot_scope)read_u16(reader);
    head->told = read_u16(reader);
#define X(field) head->field = read_u64(reader);
    HEAD_FIELDS(X)
#undef X
    for (unsigned i = 0; i < MESH_TIMERS_MAX; i++)
        head->timers[i] = read_u64(reader);
    return version;
}

void producer_write(struct writer *writer, const struct producer *producer)
{
    write_u64(writer, producer->id);
    write_u64(writer, producer->upstream);
    write_u64(writer, producer->upstream_life);
    write_u64(writer, producer->position);
    write_u8(writer, producer->observed);
}

bool producer_read(struct reader *reader, struct daemon *daemon)
{
    struct producer producer = {.id = read_u64(reader)};

    producer.upstream = read_u64(reader);
    producer.upstream_life = read_u64(reader);
    producer.position = read_u64(reader);
    producer.observed = read_u8(reader);
    return !reader->failed && !map_get(&daemon->producers, producer.id) &&
           daemon_admit(daemon, &producer);
}
