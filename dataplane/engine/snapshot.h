/*
 * What snapshot.c and restore.c agree on. Every number is a u64, and each series starts with its
 * count. Countdowns, holds and the byte budget are left out, since they follow from the rest.
 */
#pragma once

#define SNAPSHOT_MAGIC UINT64_C(0x687061726768736d) /* "mshgraph" */
#define SNAPSHOT_VERSION 1

/* A value is written once, where it is first met, so that a restored engine shares it too. */
enum value_form {
    VALUE_ABSENT,
    VALUE_CONSTANT, /* its number */
    VALUE_SEEN,     /* its number among those of the next two forms, from 1 */
    VALUE_FRESH,    /* its tensor */
    VALUE_CHARGED,  /* the same, and it counts against the byte budget */
};
