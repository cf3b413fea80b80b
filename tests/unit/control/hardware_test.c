#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

#include "apps/meshplane/hardware.h"
#include "common/file.h"
#include "tests/unit/control/fleets.h"

static void put(const char *sysfs, const char *folder, const char *name, const char *text)
{
    char path[PATH_MAX];

    CHECK_EQUAL(file_path(path, &error, "%s/%s", sysfs, folder), 0);
    CHECK_EQUAL(file_make_folder(path, 0700, &error), 0);
    CHECK_EQUAL(file_path(path, &error, "%s/%s/%s", sysfs, folder, name), 0);
    CHECK_EQUAL(file_write(path, text, 0600, FILE_KEEP, &error), 0);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    return remove(path);
}

static void check_detected(const char *sysfs, const char *predicate)
{
    struct self_description self = {1, 1, .metadata = hardware_detect(sysfs)};
    json_t *announcement = announcement_create(&self);

    fleet_reset(0);
    CHECK_EQUAL(fleet_put(fleet, 1, "n1", announcement, &error), 0);
    json_t *names = fleet_query(fleet, predicate, &error);
    CHECK_EQUAL(json_array_size(names), 1);
    json_decref(names);
    json_decref(announcement);
    json_decref(self.metadata);
}

TEST(hardware_is_read_from_sysfs_or_does_without)
{
    char sysfs[] = "/tmp/meshplane-sysfs-XXXXXX";
    static const char *const devices[][3] = {
        {"bus/pci/devices/a", "0x030000\n", "0x1a03\n"}, /* a server's console */
        {"bus/pci/devices/b", "0x030200\n", "0x10de\n"},
        {"bus/pci/devices/c", "0x020000\n", "0x8086\n"}, /* a NIC */
    };

    CHECK(mkdtemp(sysfs));
    check_detected(sysfs, "hardware.arch and hardware.cpus >= 1 and hardware.memory_mb > 0 and "
                          "hardware.numa_nodes == 1 and not hardware.gpu and "
                          "software.kernel > v3 and software.dpdk >= v22.11");
    for (size_t i = 0; i < ARRAY_LENGTH(devices); i++) {
        put(sysfs, devices[i][0], "class", devices[i][1]);
        put(sysfs, devices[i][0], "vendor", devices[i][2]);
    }
    put(sysfs, "devices/system/node/node0", "cpulist", "0\n");
    put(sysfs, "devices/system/node/node1", "cpulist", "1\n");
    put(sysfs, "kernel/mm/hugepages/hugepages-2048kB", "nr_hugepages", "10\n");
    put(sysfs, "kernel/mm/hugepages/hugepages-1048576kB", "nr_hugepages", "1\n");
    check_detected(sysfs,
                   "hardware.gpu and hardware.gpu_count == 1 and hardware.gpu_vendor == nvidia "
                   "and hardware.numa_nodes == 2 and hardware.hugepages_mb == 1044");
    CHECK_EQUAL(nftw(sysfs, remove_entry, 8, FTW_DEPTH | FTW_PHYS), 0);
}
