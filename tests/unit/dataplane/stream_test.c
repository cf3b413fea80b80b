/* Streams and their range sets, against plain models, under random disorder. */
#include <xxhash.h>

#include "dataplane/transport/stream.h"
#include "tests/unit/unit.h"

static uint64_t draws;

static uint64_t below(uint64_t bound)
{
    draws++;
    return XXH3_64bits(&draws, sizeof(draws)) % bound;
}

TEST(a_range_set_agrees_with_a_bitmap)
{
    for (unsigned round = 0; round < 200; round++) {
        struct ranges ranges = {0};
        bool model[1000] = {0};
        for (unsigned step = 0; step < 150; step++) {
            uint64_t start = below(990);
            uint64_t end = start + 1 + below(round % 9 + 1);
            if (ranges_add(&ranges, start, end))
                memset(model + start, true, end - start);
            else
                CHECK_EQUAL(ranges.count, RANGES_MAX);
        }
        uint64_t floor = below(500);
        ranges_remove_below(&ranges, floor);
        memset(model, false, floor);
        bool found[1000] = {0};
        for (unsigned i = 0; i < ranges.count; i++) {
            CHECK(i == 0 || ranges.items[i - 1].end < ranges.items[i].start);
            memset(found + ranges.items[i].start, true,
                   ranges.items[i].end - ranges.items[i].start);
        }
        CHECK(memcmp(found, model, sizeof(model)) == 0);
    }
}

struct flight {
    uint64_t offset;
    size_t length;
    uint8_t data[64];
};

/* Delivers the pieces in random order, and loses half, which makes more gaps than a set holds. */
static void deliver(struct stream *from, struct stream *to, struct flight *flights, size_t count)
{
    while (count) {
        size_t index = below(count);
        struct flight flight = flights[index];
        flights[index] = flights[--count];
        if (below(2) && stream_accept(&to->in, flight.offset, flight.data, flight.length))
            stream_acknowledged(&from->out, flight.offset, flight.length);
        else
            stream_lost(&from->out, flight.offset, flight.length);
    }
}

TEST(a_stream_with_more_gaps_than_it_can_note_still_delivers_every_byte_in_order)
{
    struct stream *from = stream_create();
    struct stream *to = stream_create();
    struct flight flights[500];
    struct stream_piece piece;
    uint32_t written = 0;
    uint32_t read = 0;
    struct reader body;
    uint8_t type;

    while (read < 20000) {
        for (; written < 20000 && written < read + 5000; written++)
            CHECK(stream_write(&from->out, 1, &(struct writer){0}, &written, sizeof(written)));
        size_t count = 0;
        for (; count < ARRAY_LENGTH(flights) && stream_next(&from->out, 1 + below(64), &piece);
             count++) {
            flights[count] = (struct flight){.offset = piece.offset, .length = piece.length};
            memcpy(flights[count].data, piece.data, piece.length);
            stream_sent(&from->out, &piece);
        }
        CHECK(count > 0);
        deliver(from, to, flights, count);
        for (; stream_read(&to->in, &type, &body) == 1; read++)
            CHECK(body.left == sizeof(read) && memcmp(body.at, &read, sizeof(read)) == 0);
    }
    stream_destroy(from);
    stream_destroy(to);
}

TEST(a_stream_refuses_an_oversized_message_and_bytes_beyond_its_window)
{
    struct stream *stream = stream_create();
    WRITER_ON_STACK(header, MESSAGE_HEADER_SIZE);
    struct reader body;
    uint8_t type;

    write_u32(&header, MESSAGE_MAX + 1);
    write_u8(&header, 1);
    CHECK(!stream_accept(&stream->in, STREAM_WINDOW + 1, header.start, header.length));
    CHECK_EQUAL(stream->in.bytes.capacity, 0);
    CHECK(stream_accept(&stream->in, 0, header.start, header.length));
    CHECK_EQUAL(stream_read(&stream->in, &type, &body), -EMSGSIZE);
    stream_destroy(stream);
}
