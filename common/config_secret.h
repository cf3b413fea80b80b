/*
 * Keeps keys from the TOML parser, which leaves pieces of what it reads in freed memory. It is
 * given a copy in which each long run of hexadecimal digits only says where the real run is. Any
 * thread.
 */
#pragma once

#include "common/buffer.h"
#include "common/toml.h"

/* Fills an empty buffer with a text of the same length. */
void secret_mask(const struct buffer *content, struct buffer *masked);
/* Puts the real runs back into a table's strings, which toml_free() wipes. */
void secret_unmask(const struct buffer *content, struct toml_value *table);
