/* What a text says as a number and as a version, for comparisons. Any thread. */
#pragma once

#include "common/util.h"

#define VERSION_PARTS 4

struct quantity {
    bool is_number;  /* "12", "-0.5", "1e9" */
    bool is_version; /* "12", "v12.10", "6.1.0-13-amd64" */
    bool has_suffix; /* after the version's parts. Comparisons leave it out */
    double number;
    uint32_t version[VERSION_PARTS]; /* parts that are not written are 0 */
};

struct quantity quantity_read(const char *text);

/*
 * Sets `order` as strcmp() would. Two numbers are compared as numbers, and otherwise two versions
 * as versions. False if they are neither.
 */
bool quantity_compare(const struct quantity *a, const struct quantity *b, int *order);
