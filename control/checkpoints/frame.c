#include "control/checkpoints/frame.h"

#include <zstd.h>

#define FRAME_VERSION 1
#define ZSTD_LEVEL 1
#define SKIP_AFTER_FAILURE 7

enum codec {
    CODEC_NONE,
    CODEC_ZSTD
};

void frame_pack(struct frame_writer *writer, const struct buffer *slice)
{
    struct buffer *frame = &writer->frame;
    size_t size = slice->length;
    enum codec codec = CODEC_NONE;

    buffer_reserve(frame, FRAME_HEADER_SIZE + slice->length);
    if (writer->skip) {
        writer->skip--;
    } else {
        /* It fails as soon as it outgrows the room that it is given. */
        size_t packed = ZSTD_compress(frame->data + FRAME_HEADER_SIZE, slice->length / 10 * 9,
                                      slice->data, slice->length, ZSTD_LEVEL);
        codec = ZSTD_isError(packed) ? CODEC_NONE : CODEC_ZSTD;
        size = codec == CODEC_ZSTD ? packed : size;
        writer->skip = codec == CODEC_ZSTD ? 0 : SKIP_AFTER_FAILURE;
    }
    frame->length = FRAME_HEADER_SIZE + size;
    struct writer out = writer_of(frame->data, frame->length);
    write_u8(&out, FRAME_VERSION);
    write_u8(&out, (uint8_t)codec);
    write_u32(&out, (uint32_t)size);
    write_u32(&out, (uint32_t)slice->length);
    if (codec == CODEC_NONE)
        write_bytes(&out, slice->data, size);
}

int frame_unpack(struct reader *reader, struct buffer *slice, struct error *error)
{
    uint8_t version = read_u8(reader);
    uint8_t codec = read_u8(reader);
    size_t size = read_u32(reader);
    size_t length = read_u32(reader);
    const uint8_t *data = read_span(reader, size);

    if (reader->failed || version != FRAME_VERSION || codec > CODEC_ZSTD ||
        length > CHECKPOINT_SLICE || (codec == CODEC_NONE && size != length))
        return FAIL(error, -EINVAL,
                    "a layer of the checkpoint is malformed, or of a later release");
    slice->length = 0;
    struct writer out = buffer_extend(slice, length);
    if (codec == CODEC_NONE)
        write_bytes(&out, data, size);
    else if (ZSTD_decompress(out.start, length, data, size) != length)
        return FAIL(error, -EINVAL, "a layer of the checkpoint does not decompress");
    return 0;
}
