/*
 * snapshot() and restore() for test kinds that have no state. With the setting `gate`, a folder,
 * restore() blocks for as long as the test keeps the gate closed. See harness/gate.py.
 */
#pragma once

#include <fcntl.h>
#include <meshplane/daemon.h>
#include <unistd.h>

static int gate_snapshot(struct mesh_context *context, const void *state)
{
    return 0;
}

static int gate_restore(struct mesh_context *context, void *state, const void *data, size_t length)
{
    const char *path = mesh_setting(context, "gate");

    if (!path)
        return 0;
    int folder = open(path, O_DIRECTORY | O_CLOEXEC);
    close(openat(folder, "reached", O_CREAT | O_WRONLY | O_CLOEXEC, 0600));
    while (faccessat(folder, "closed", F_OK, 0) == 0)
        usleep(1000);
    close(folder);
    return 0;
}

#define GATED .snapshot = gate_snapshot, .restore = gate_restore
