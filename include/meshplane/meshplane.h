/*
 * What daemons and clients share.
 *
 * Conventions of the whole API:
 *  - A function that can fail returns a negative errno value.
 *  - A struct that crosses the API starts with `size`, which its author sets to sizeof the struct.
 *    Releases add fields only at the end, so old programs keep working.
 */
#ifndef MESHPLANE_MESHPLANE_H
#define MESHPLANE_MESHPLANE_H

#include <stddef.h>
#include <stdint.h>

/* The largest event that a client may publish. */
#define MESH_EVENT_MAX ((size_t)1024 * 1024)

/* The largest output. It has room to quote the largest event whole. */
#define MESH_OUTPUT_MAX (MESH_EVENT_MAX + 4096)

#define MESH_EXPORT __attribute__((visibility("default")))

struct mesh_bytes {
    const void *data;
    size_t length;
};

#endif
