/* meshctl doctor's checks of a PCI device: its driver, its IOMMU group and its NUMA node. */
#include <stdlib.h>

#include "apps/meshctl/doctor.h"

#define DEVICE "/sys/bus/pci/devices/%s"
#define GROUP "/sys/kernel/iommu_groups/%s"
#define VENDOR_MELLANOX "0x15b3"
#define CLASS_NETWORK "0x02"
#define CLASS_BRIDGE "0x0604"
#define IOMMU_CURE                                                                                 \
    "turn on VT-d or AMD-Vi in the firmware, and boot with intel_iommu=on iommu=pt. In a virtual " \
    "machine that has none, `echo 1 >/sys/module/vfio/parameters/enable_unsafe_noiommu_mode`"

static bool is(struct host_text text, const char *wanted)
{
    return strcmp(text.text, wanted) == 0;
}

static bool has_class(const struct doctor *doctor, const char *address, const char *class)
{
    return strncmp(host_read(doctor, DEVICE "/class", address).text, class, strlen(class)) == 0;
}

static bool is_uio(struct host_text driver)
{
    return is(driver, "igb_uio") || is(driver, "uio_pci_generic");
}

static void check_interface_mtu(struct doctor *doctor, const struct doctor_device *device)
{
    glob_t interfaces = host_find(doctor, DEVICE "/net/*", device->address);

    if (device->mtu && interfaces.gl_pathc > 0) {
        const char *name = basename(interfaces.gl_pathv[0]);
        unsigned long mtu =
            strtoul(host_read(doctor, DEVICE "/net/%s/mtu", device->address, name).text, NULL, 10);

        doctor_note(doctor, mtu < device->mtu ? VERDICT_FAIL : VERDICT_OK, "mtu", device->address,
                    "%s has an MTU of %lu, and the port has %u", name, mtu, device->mtu);
        if (mtu < device->mtu)
            doctor_cure(doctor, "`ip link set %s mtu %u`", name, device->mtu);
    }
    globfree(&interfaces);
}

/* DPDK drives these through the kernel's driver, which also sees to their DMA. */
static void check_mellanox(struct doctor *doctor, const struct doctor_device *device)
{
    const char *address = device->address;
    struct host_text driver = host_link(doctor, DEVICE "/driver", address);

    if (!is(driver, "mlx5_core") && !is(driver, "mlx4_core")) {
        doctor_note(doctor, VERDICT_FAIL, "driver", address,
                    "it is bound to %s, and a ConnectX must keep the kernel's driver",
                    driver.text[0] ? driver.text : "no driver");
        doctor_cure(doctor, "`dpdk-devbind.py --bind=mlx5_core %s`", address);
    } else if (!host_has(doctor, DEVICE "/infiniband_verbs", address)) {
        doctor_note(doctor, VERDICT_FAIL, "driver", address, "it has no verbs device for DPDK");
        doctor_cure(doctor, "`modprobe -a ib_uverbs %.4s_ib`, and install ibverbs-providers",
                    driver.text);
    } else {
        doctor_note(doctor, VERDICT_OK, "driver", address, "it is bound to %s", driver.text);
        check_interface_mtu(doctor, device);
    }
}

static void check_driver(struct doctor *doctor, const char *address)
{
    struct host_text driver = host_link(doctor, DEVICE "/driver", address);

    if (is(driver, "vfio-pci") || is_uio(driver)) {
        doctor_note(doctor, VERDICT_OK, "driver", address, "it is bound to %s", driver.text);
        return;
    }
    doctor_note(doctor, VERDICT_FAIL, "driver", address,
                "it is bound to %s, and DPDK needs vfio-pci",
                driver.text[0] ? driver.text : "no driver");
    doctor_cure(doctor, "`modprobe vfio-pci && dpdk-devbind.py --bind=vfio-pci %s`%s", address,
                driver.text[0] ? ". The kernel loses the interface, so do not be logged in over it"
                               : "");
}

/* VFIO takes a whole group or nothing. Says whether the rest of it is free to take. */
static bool check_group(struct doctor *doctor, const char *address, const char *group)
{
    glob_t members = host_find(doctor, GROUP "/devices/*", group);
    bool is_free = true;

    for (size_t i = 0; i < members.gl_pathc; i++) {
        const char *other = basename(members.gl_pathv[i]);
        struct host_text driver = host_link(doctor, DEVICE "/driver", other);

        if (strcmp(other, address) == 0 || !driver.text[0] || is(driver, "vfio-pci") ||
            is(driver, "pci-stub") || has_class(doctor, other, CLASS_BRIDGE))
            continue;
        doctor_note(doctor, VERDICT_FAIL, "iommu", address,
                    "it shares IOMMU group %s with %s, which is bound to %s", group, other,
                    driver.text);
        doctor_cure(doctor,
                    "`dpdk-devbind.py --unbind %s` if nothing needs it, or move the NIC to "
                    "another slot",
                    other);
        is_free = false;
    }
    globfree(&members);
    return is_free;
}

static bool is_unguarded(const struct doctor *doctor, const char *address, const char *group)
{
    if (is_uio(host_link(doctor, DEVICE "/driver", address)))
        return true;
    if (group[0])
        return is(host_read(doctor, GROUP "/name", group), "vfio-noiommu");
    return is(host_read(doctor, "/sys/module/vfio/parameters/enable_unsafe_noiommu_mode"), "Y");
}

static void check_iommu(struct doctor *doctor, const char *address)
{
    struct host_text group = host_link(doctor, DEVICE "/iommu_group", address);

    if (is_unguarded(doctor, address, group.text)) {
        doctor_note(doctor, VERDICT_WARN, "iommu", address,
                    "no IOMMU guards it, so it can write to any memory, and the node must be root");
        doctor_cure(doctor,
                    "use vfio-pci with an IOMMU if the machine has one. Most cloud machines "
                    "do not");
    } else if (!group.text[0]) {
        doctor_note(doctor, VERDICT_FAIL, "iommu", address,
                    "it is in no IOMMU group, so vfio-pci cannot take it");
        doctor_cure(doctor, IOMMU_CURE);
    } else if (check_group(doctor, address, group.text)) {
        doctor_note(doctor, VERDICT_OK, "iommu", address, "it is in IOMMU group %s", group.text);
    }
}

static void check_numa(struct doctor *doctor, const char *address)
{
    struct host_text text = host_read(doctor, DEVICE "/numa_node", address);
    long node = text.text[0] ? strtol(text.text, NULL, 10) : -1;
    struct host_text local = host_read(doctor, "/sys/devices/system/node/node%ld/cpulist", node);

    if (!local.text[0] || CPU_COUNT(&doctor->node.workers) == 0)
        return;
    cpu_set_t far = host_workers_on(doctor, node);
    CPU_XOR(&far, &far, &doctor->node.workers);
    if (CPU_COUNT(&far) == 0) {
        doctor_note(doctor, VERDICT_OK, "numa", address, "it and the workers are on NUMA node %ld",
                    node);
        return;
    }
    doctor_note(doctor, VERDICT_WARN, "numa", address,
                "it is on NUMA node %ld, and the workers on CPUs %s are not", node,
                cpus_format(&far).text);
    doctor_cure(doctor, "choose the workers' CPUs from %s", local.text);
}

void doctor_check_devices(struct doctor *doctor)
{
    for (unsigned i = 0; i < doctor->node.device_count; i++) {
        const struct doctor_device *device = &doctor->node.devices[i];
        const char *address = device->address;

        /* Before any advice to unbind it, which a mistyped address might aim at a disk. */
        if (!has_class(doctor, address, CLASS_NETWORK)) {
            doctor_note(doctor, VERDICT_FAIL, "driver", address, "%s",
                        host_has(doctor, DEVICE, address) ? "it is not a network device"
                                                          : "there is no such PCI device");
            doctor_cure(doctor, "take the address from `dpdk-devbind.py --status-dev net`");
            continue;
        }
        if (is(host_read(doctor, DEVICE "/vendor", address), VENDOR_MELLANOX)) {
            check_mellanox(doctor, device);
        } else {
            check_driver(doctor, address);
            check_iommu(doctor, address);
        }
        check_numa(doctor, address);
    }
}
