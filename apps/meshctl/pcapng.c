#include "apps/meshctl/pcapng.h"

#define BLOCK_SECTION 0x0a0d0d0a
#define BLOCK_INTERFACE 1
#define BLOCK_PACKET 6
#define BYTE_ORDER_MAGIC 0x1a2b3c4d

#define OPTION_END 0
#define OPTION_APPLICATION 4
#define OPTION_INTERFACE_NAME 2
#define OPTION_TIME_RESOLUTION 9
#define OPTION_PACKET_FLAGS 2

#define LINK_ETHERNET 1
#define LINK_RAW_IP 101
#define NANOSECONDS 9 /* as a negative power of ten */
#define INBOUND 1
#define OUTBOUND 2

#define BLOCK_MAX (UINT16_MAX + 256)

static void write_padded(struct writer *block, const void *data, size_t length)
{
    write_bytes(block, data, length);
    write_bytes(block, "\0\0", -length & 3);
}

static void write_option(struct writer *block, uint16_t code, const void *value, size_t length)
{
    write_u16(block, code);
    write_u16(block, (uint16_t)length);
    write_padded(block, value, length);
}

static void write_block(FILE *file, uint32_t type, struct writer *block)
{
    WRITER_ON_STACK(head, 8);

    write_u32(block, OPTION_END);
    uint32_t size = (uint32_t)(block->length + 3 * sizeof(uint32_t));
    write_u32(block, size);
    write_u32(&head, type);
    write_u32(&head, size);
    fwrite(head.start, 1, head.length, file);
    fwrite(block->start, 1, block->length, file);
}

void pcapng_begin(struct pcapng *pcapng, FILE *file)
{
    static const char application[] = "meshctl " MESHPLANE_VERSION;
    WRITER_ON_STACK(block, 128);

    *pcapng = (struct pcapng){.file = file};
    write_u32(&block, BYTE_ORDER_MAGIC);
    write_u16(&block, 1); /* version 1.0 */
    write_u16(&block, 0);
    write_u64(&block, UINT64_MAX); /* the section's length is not known */
    write_option(&block, OPTION_APPLICATION, application, strlen(application));
    write_block(file, BLOCK_SECTION, &block);
}

static void add_interface(struct pcapng *pcapng, const struct capture_record *record,
                          const char *name)
{
    WRITER_ON_STACK(block, 256);

    write_u16(&block, record->flags & CAPTURE_ETHERNET ? LINK_ETHERNET : LINK_RAW_IP);
    write_u16(&block, 0);
    write_u32(&block, CAPTURE_SNAPLEN_MAX);
    write_option(&block, OPTION_INTERFACE_NAME, name, strnlen(name, 128));
    write_option(&block, OPTION_TIME_RESOLUTION, &(uint8_t){NANOSECONDS}, 1);
    write_block(pcapng->file, BLOCK_INTERFACE, &block);
    pcapng->interfaces[record->port] = ++pcapng->interface_count;
}

void pcapng_add(struct pcapng *pcapng, const struct capture_record *record, const uint8_t *bytes,
                const char *port_name)
{
    uint8_t flags[4] = {record->flags & CAPTURE_SENT ? OUTBOUND : INBOUND};
    WRITER_ON_STACK(block, BLOCK_MAX);

    if (!pcapng->interfaces[record->port])
        add_interface(pcapng, record, port_name);
    write_u32(&block, pcapng->interfaces[record->port] - 1);
    write_u32(&block, (uint32_t)(record->wall >> 32));
    write_u32(&block, (uint32_t)record->wall);
    write_u32(&block, record->kept);
    write_u32(&block, record->length);
    write_padded(&block, bytes, record->kept);
    write_option(&block, OPTION_PACKET_FLAGS, flags, sizeof(flags));
    write_block(pcapng->file, BLOCK_PACKET, &block);
}
