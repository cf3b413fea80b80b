#include "dataplane/transport/location.h"

void location_write(struct writer *writer, const struct location *location)
{
    write_u64(writer, location->epoch);
    write_u64(writer, location->life);
    write_u64(writer, location->ticket);
    write_u64(writer, location->node_id);
    write_u8(writer, (uint8_t)location->worker);
    write_u8(writer, (uint8_t)location->contacts.count);
    for (unsigned i = 0; i < location->contacts.count; i++) {
        const struct contact *contact = &location->contacts.items[i];
        write_u32(writer, contact->address.ip);
        write_u16(writer, contact->address.port);
        write_u32(writer, contact->network);
    }
}

void location_read(struct reader *reader, struct location *location)
{
    location->epoch = read_u64(reader);
    location->life = read_u64(reader);
    location->ticket = read_u64(reader);
    location->node_id = read_u64(reader);
    location->worker = read_u8(reader);
    unsigned count = read_u8(reader);
    reader->failed |= count > PORTS_MAX || location->worker >= WORKERS_MAX;
    location->contacts.count = reader->failed ? 0 : count;
    for (unsigned i = 0; i < location->contacts.count; i++) {
        struct contact *contact = &location->contacts.items[i];
        contact->address.ip = read_u32(reader);
        contact->address.port = read_u16(reader);
        contact->network = read_u32(reader);
    }
}
