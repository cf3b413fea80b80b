#include "apps/meshplane/hardware.h"

#include <glob.h>
#include <linux/limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/utsname.h>
#include <unistd.h>
#ifdef __aarch64__
#include <sys/auxv.h>
#endif

#include "common/util.h"

#define PCI_CLASS_DISPLAY 0x03
#define PCI_CLASS_ACCELERATOR 0x12

static void set_text(json_t *metadata, const char *key, const char *text)
{
    json_object_set_new(metadata, key, json_string(text));
}

static void set_number(json_t *metadata, const char *key, uint64_t number)
{
    json_object_set_new(metadata, key, json_sprintf("%" PRIu64, number));
}

static void set_tag(json_t *metadata, const char *key, bool present)
{
    if (present)
        set_text(metadata, key, "");
}

/* The number in a file of sysfs, or 0. */
static uint64_t read_number(const char *folder, const char *name)
{
    char path[PATH_MAX];
    char line[32] = "";

    snprintf(path, sizeof(path), "%s/%s", folder, name);
    FILE *file = fopen(path, "re");
    if (!file)
        return 0;
    uint64_t number = fgets(line, sizeof(line), file) ? strtoull(line, NULL, 0) : 0;
    fclose(file);
    return number;
}

/* Finds nothing where sysfs is missing, as it is in some containers. */
static glob_t find(const char *sysfs, const char *pattern)
{
    char path[PATH_MAX];
    glob_t found = {0};

    snprintf(path, sizeof(path), "%s/%s", sysfs, pattern);
    glob(path, 0, NULL, &found);
    return found;
}

static void detect_cpus(json_t *metadata)
{
    cpu_set_t allowed;
    long count = sched_getaffinity(0, sizeof(allowed), &allowed) == 0
                     ? CPU_COUNT(&allowed)
                     : sysconf(_SC_NPROCESSORS_ONLN);

    set_number(metadata, "hardware.cpus", (uint64_t)count);
#if defined(__x86_64__)
    set_tag(metadata, "hardware.aes", __builtin_cpu_supports("aes"));
    set_tag(metadata, "hardware.avx2", __builtin_cpu_supports("avx2"));
    set_tag(metadata, "hardware.avx512", __builtin_cpu_supports("avx512f"));
#elif defined(__aarch64__)
    set_tag(metadata, "hardware.aes", getauxval(AT_HWCAP) & HWCAP_AES);
    set_tag(metadata, "hardware.neon", getauxval(AT_HWCAP) & HWCAP_ASIMD);
    set_tag(metadata, "hardware.sve", getauxval(AT_HWCAP) & HWCAP_SVE);
#endif
}

static void detect_memory(json_t *metadata, const char *sysfs)
{
    uint64_t bytes = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    glob_t nodes = find(sysfs, "devices/system/node/node[0-9]*");
    glob_t pools = find(sysfs, "kernel/mm/hugepages/hugepages-*kB");
    uint64_t huge_kib = 0;

    set_number(metadata, "hardware.memory_mb", bytes / MIB);
    set_number(metadata, "hardware.memory_gb", (bytes + 512 * MIB) / (1024 * MIB));
    set_number(metadata, "hardware.numa_nodes", MAX(nodes.gl_pathc, 1));
    for (size_t i = 0; i < pools.gl_pathc; i++)
        huge_kib += strtoull(strrchr(pools.gl_pathv[i], '-') + 1, NULL, 10) *
                    read_number(pools.gl_pathv[i], "nr_hugepages");
    set_number(metadata, "hardware.hugepages_mb", huge_kib / KIB);
    set_tag(metadata, "hardware.hugepages", huge_kib > 0);
    globfree(&nodes);
    globfree(&pools);
}

/* Most servers and virtual machines have a display adapter that is of no use for computing. */
static const char *gpu_vendor(uint64_t id)
{
    return id == 0x10de ? "nvidia" : id == 0x1002 ? "amd" : id == 0x8086 ? "intel" : NULL;
}

static void detect_devices(json_t *metadata, const char *sysfs)
{
    glob_t devices = find(sysfs, "bus/pci/devices/*");
    const char *vendor = NULL;
    unsigned gpus = 0;

    for (size_t i = 0; i < devices.gl_pathc; i++) {
        uint64_t class = read_number(devices.gl_pathv[i], "class") >> 16;
        const char *maker = gpu_vendor(read_number(devices.gl_pathv[i], "vendor"));
        set_tag(metadata, "hardware.accelerator", class == PCI_CLASS_ACCELERATOR);
        if (class != PCI_CLASS_DISPLAY || !maker)
            continue;
        gpus++;
        /* Beside another's, Intel's is likely the one that is built into the CPU. */
        if (!vendor || strcmp(vendor, "intel") == 0)
            vendor = maker;
    }
    set_number(metadata, "hardware.gpu_count", gpus);
    set_tag(metadata, "hardware.gpu", gpus > 0);
    if (vendor)
        set_text(metadata, "hardware.gpu_vendor", vendor);
    globfree(&devices);
}

json_t *hardware_detect(const char *sysfs)
{
    json_t *metadata = json_object();
    struct utsname system;

    if (uname(&system) == 0) {
        set_text(metadata, "hardware.arch", system.machine);
        set_text(metadata, "software.kernel", system.release);
    }
    set_text(metadata, "software.dpdk", DPDK_VERSION);
    set_text(metadata, "software.meshplane", MESHPLANE_VERSION);
    detect_cpus(metadata);
    detect_memory(metadata, sysfs);
    detect_devices(metadata, sysfs);
    return metadata;
}
