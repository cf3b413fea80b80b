/*
 * A layer on disk is a row of frames, each a slice of the snapshot: a u8 version, a u8 codec, its
 * stored and its true length as u32, and the bytes. Any thread.
 */
#pragma once

#include "dataplane/orders.h"

#define FRAME_HEADER_SIZE 10
#define FRAME_SIZE_MAX (FRAME_HEADER_SIZE + CHECKPOINT_SLICE)

/* All zeros at first. */
struct frame_writer {
    unsigned skip; /* slices to store as they are, after one that would not compress */
    struct buffer frame;
};

/* Makes `frame`, compressed if that saves a tenth. */
void frame_pack(struct frame_writer *writer, const struct buffer *slice);
/* Takes one frame from the reader. */
int frame_unpack(struct reader *reader, struct buffer *slice, struct error *error);
