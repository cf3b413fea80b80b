/*
 * What the linker puts between production code and the layer below it, for the fuzz targets alone.
 * Any signature is good unless it starts with four zero bytes, so that a mutated body is still
 * read.
 */
#pragma once

#include "common/cursor.h"

/* All that file_read() finds, since a config may name any path: one for *.key, one for the rest. */
extern struct reader served_key, served_config;
