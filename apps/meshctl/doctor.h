/* What the checks of `meshctl doctor` share. They only read, and each notes its findings. */
#pragma once

#include <glob.h>
#include <linux/limits.h>

#include "apps/meshctl/command.h"
#include "apps/meshctl/cpus.h"
#include "common/address.h"

#define PCI_ADDRESS_SIZE sizeof("0000:00:00.0")
#define DEVICES_MAX (2 * PORTS_MAX)

enum verdict {
    VERDICT_OK,
    VERDICT_SKIP,
    VERDICT_WARN, /* the node runs, but slower or less safely than it could */
    VERDICT_FAIL,
};

struct doctor_device {
    char address[PCI_ADDRESS_SIZE];
    unsigned mtu; /* of its port, or 0 if the config has none on it */
};

/* As much of a node as its config and the command line tell. */
struct doctor_node {
    char credentials[PATH_MAX];
    char etcd_key[PATH_MAX];
    bool spins;
    uint64_t mbufs;
    unsigned port_count;
    unsigned xdp_count; /* of those */
    unsigned device_count;
    struct doctor_device devices[DEVICES_MAX];
    cpu_set_t cpus;    /* empty if they were not given */
    cpu_set_t workers; /* those, without the control core's */
};

struct doctor {
    struct cli *cli;
    const char *root; /* before /sys and /proc */
    struct doctor_node node;
    json_t *findings;
};

/* doctor.c */
PRINTF_LIKE(5, 6)
void doctor_note(struct doctor *doctor, enum verdict verdict, const char *check,
                 const char *subject, const char *format, ...);
/* Adds to the last finding. */
PRINTF_LIKE(2, 3) void doctor_cure(struct doctor *doctor, const char *format, ...);

/* doctor_node.c. Fills `doctor->node` from the command line, and from the config that it names. */
int doctor_read_node(struct doctor *doctor);
/* The path in a config's top-level key, or an empty one. */
int doctor_read_credentials_path(const char *config, char path[PATH_MAX], struct error *error);

/* doctor_host.c. Paths start below the root. What is missing reads as empty. */
struct host_text {
    char text[4096];
};
PRINTF_LIKE(2, 3) struct host_text host_read(const struct doctor *doctor, const char *format, ...);
/* The last name in a symbolic link's target. */
PRINTF_LIKE(2, 3) struct host_text host_link(const struct doctor *doctor, const char *format, ...);
/* The caller frees it with globfree(). */
PRINTF_LIKE(2, 3) glob_t host_find(const struct doctor *doctor, const char *format, ...);
PRINTF_LIKE(2, 3) bool host_has(const struct doctor *doctor, const char *format, ...);
/* The rest of the first line of a file that holds `label`. */
struct host_text host_after(const struct doctor *doctor, const char *path, const char *label);
/* Those of the node's workers that are on a NUMA node. */
cpu_set_t host_workers_on(const struct doctor *doctor, long numa_node);

/* The checks, each in the file of its name. */
void doctor_check_memory(struct doctor *doctor);
void doctor_check_devices(struct doctor *doctor);
void doctor_check_cpus(struct doctor *doctor);
void doctor_check_cluster(struct doctor *doctor);

/* doctor_keys.c. Says whether the credentials can be used. */
bool doctor_check_credentials(struct doctor *doctor, const char *path, bool of_node);
void doctor_check_key_mode(struct doctor *doctor, const char *path);
void doctor_check_expiry(struct doctor *doctor, const char *subject, uint64_t expires,
                         const char *name, const char *role);
