#include "dataplane/engine/envelope.h"

#include "common/text.h"

bool addresses_have(const struct addresses *addresses, const char *address)
{
    for (unsigned i = 0; i < addresses->count; i++)
        if (strcmp(addresses->items[i], address) == 0)
            return true;
    return false;
}

bool addresses_add(struct addresses *addresses, const char *address)
{
    if (addresses_have(addresses, address))
        return true;
    if (addresses->count == ADDRESSES_MAX)
        return false;
    TEXT_COPY(addresses->items[addresses->count], address);
    addresses->count++;
    return true;
}

void addresses_write(struct buffer *buffer, const struct addresses *addresses)
{
    buffer_append(buffer, &(uint8_t){(uint8_t)addresses->count}, 1);
    for (unsigned i = 0; i < addresses->count; i++)
        buffer_append_text(buffer, addresses->items[i]);
}

/* Those past the limit are skipped, so that a talkative sender's envelope is still delivered. */
void addresses_read(struct reader *reader, struct addresses *addresses)
{
    char address[NAME_SIZE];

    addresses->count = 0;
    for (unsigned left = read_u8(reader); left; left--) {
        read_text(reader, address, sizeof(address));
        addresses_add(addresses, address);
    }
}

void envelope_write(struct buffer *buffer, const struct envelope *envelope)
{
    struct writer writer = buffer_extend(buffer, ENVELOPE_MAGIC_SIZE + 20);

    write_bytes(&writer, ENVELOPE_MAGIC, ENVELOPE_MAGIC_SIZE);
    write_u8(&writer, ENVELOPE_VERSION);
    write_u8(&writer, (uint8_t)envelope->role);
    write_u16(&writer, (uint16_t)envelope->fill_count);
    write_u64(&writer, envelope->correlation.command);
    write_u64(&writer, envelope->correlation.issued_at);
    addresses_write(buffer, &envelope->to);
    buffer_append_text(buffer, envelope->sender);
    addresses_write(buffer, &envelope->claimed);
}

void fill_write(struct buffer *buffer, const char *suffix, const struct mesh_tensor *value)
{
    struct writer writer = buffer_extend(buffer, fill_wire_size(suffix, value));

    write_text(&writer, suffix);
    write_u32(&writer, (uint32_t)tensor_wire_size(value));
    tensor_write(&writer, value);
}

int envelope_read(struct reader reader, struct envelope *envelope, struct error *error)
{
    if (!envelope_is(reader.at, reader.left))
        return FAIL(error, -EBADMSG, "it is not an envelope");
    read_span(&reader, ENVELOPE_MAGIC_SIZE);
    unsigned version = read_u8(&reader);
    if (!reader.failed && version != ENVELOPE_VERSION)
        return FAIL(error, -ENOSYS, "the envelope has version %u, and this release reads %d",
                    version, ENVELOPE_VERSION);
    envelope->role = (enum envelope_role)read_u8(&reader);
    envelope->fill_count = read_u16(&reader);
    envelope->correlation.command = read_u64(&reader);
    envelope->correlation.issued_at = read_u64(&reader);
    addresses_read(&reader, &envelope->to);
    read_text(&reader, envelope->sender, sizeof(envelope->sender));
    addresses_read(&reader, &envelope->claimed);
    envelope->fills = reader;
    if (reader.failed || envelope->role > ENVELOPE_RESPONSE || !envelope->sender[0] ||
        envelope->fill_count > MESH_ARITY_MAX)
        return FAIL(error, -EBADMSG, "the envelope's header is malformed");
    return 0;
}

bool fill_read(struct reader *fills, struct fill *fill)
{
    read_text(fills, fill->suffix, sizeof(fill->suffix));
    size_t length = read_u32(fills);
    fill->payload = reader_of(read_span(fills, length), length);
    return !fills->failed;
}
