/*
 * What a real daemon's worker says to its follower, for seeds. Each message is a step `m`: its
 * type, and its body after the key. Both open and close the stage.
 */
#pragma once

#include "common/buffer.h"

/* From the first chunk to the hand-over. */
void recite_move(struct buffer *steps);
/* From the offer to the inputs after a sync of changes. */
void recite_following(struct buffer *steps);
