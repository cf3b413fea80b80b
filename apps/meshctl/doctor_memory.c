/* meshctl doctor's checks of hugepages, and of the limits on open files and locked memory. */
#include <linux/capability.h>
#include <stdio.h>
#include <stdlib.h>

#include "apps/meshctl/doctor.h"

/* What drivers/pools.c asks for, rounded up. */
#define BASE_MIB 64
#define QUEUE_MIB 32 /* for each worker on each NIC */
#define MBUF_KIB 10

#define FILES_BASE 1024 /* for the store, blobs, journals and calls to etcd */
#define SMALL_HUGEPAGE_MIB 2

struct pages {
    uint64_t total_mib;
    uint64_t free_mib;
};

static unsigned worker_count(const struct doctor_node *node)
{
    return (unsigned)MAX(CPU_COUNT(&node->workers), 1);
}

static uint64_t needed_mib(const struct doctor_node *node, unsigned workers)
{
    uint64_t queues = (uint64_t)workers * (node->device_count + node->xdp_count);

    return BASE_MIB + MAX(queues * QUEUE_MIB, 2 * node->mbufs * MBUF_KIB / KIB);
}

static struct pages count_pages(const struct doctor *doctor, const char *folder)
{
    glob_t sizes = host_find(doctor, "%s/hugepages/hugepages-*kB", folder);
    struct pages pages = {0};

    for (size_t i = 0; i < sizes.gl_pathc; i++) {
        const char *name = basename(sizes.gl_pathv[i]);
        uint64_t kib = strtoull(name + strlen("hugepages-"), NULL, 10);
        struct host_text total = host_read(doctor, "%s/hugepages/%s/nr_hugepages", folder, name);
        struct host_text unused = host_read(doctor, "%s/hugepages/%s/free_hugepages", folder, name);

        pages.total_mib += kib * strtoull(total.text, NULL, 10) / KIB;
        pages.free_mib += kib * strtoull(unused.text, NULL, 10) / KIB;
    }
    globfree(&sizes);
    return pages;
}

static void check_pages(struct doctor *doctor, const char *subject, const char *folder,
                        unsigned workers)
{
    struct pages pages = count_pages(doctor, folder);
    uint64_t needed = needed_mib(&doctor->node, workers);
    /* A node that is running has taken its share already. */
    bool has_room = pages.free_mib >= needed || argument_given(doctor->cli, "--pid");
    enum verdict verdict = pages.total_mib < needed ? VERDICT_FAIL
                           : has_room               ? VERDICT_OK
                                                    : VERDICT_WARN;

    doctor_note(doctor, verdict, "hugepages", subject,
                "%" PRIu64 " of %" PRIu64 " MiB are free, and the node needs about %" PRIu64
                " with %u worker%s",
                pages.free_mib, pages.total_mib, needed, workers, workers == 1 ? "" : "s");
    if (verdict != VERDICT_OK)
        doctor_cure(doctor,
                    "%s`echo %" PRIu64 " >%s/hugepages/hugepages-2048kB/nr_hugepages`, and keep it "
                    "with hugepages= on the kernel's command line",
                    verdict == VERDICT_WARN ? "unless it is this node that uses them, " : "",
                    (pages.total_mib - pages.free_mib + needed + 1) / SMALL_HUGEPAGE_MIB, folder);
}

static void check_hugepages(struct doctor *doctor)
{
    if (doctor->node.device_count == 0) {
        doctor_note(doctor, VERDICT_OK, "hugepages", "this machine",
                    "without a PCI device the node needs none, if it is given --no-huge");
        return;
    }
    /* Each worker's pools are on its own NUMA node. */
    glob_t nodes = host_find(doctor, "/sys/devices/system/node/node[0-9]*");
    bool has_checked = false;
    for (size_t i = 0; nodes.gl_pathc > 1 && i < nodes.gl_pathc; i++) {
        long number = strtol(basename(nodes.gl_pathv[i]) + strlen("node"), NULL, 10);
        cpu_set_t workers = host_workers_on(doctor, number);
        char subject[40];
        char folder[64];

        if (CPU_COUNT(&workers) == 0)
            continue;
        (void)snprintf(subject, sizeof(subject), "NUMA node %ld", number);
        (void)snprintf(folder, sizeof(folder), "/sys/devices/system/node/node%ld", number);
        check_pages(doctor, subject, folder, (unsigned)CPU_COUNT(&workers));
        has_checked = true;
    }
    globfree(&nodes);
    if (!has_checked)
        check_pages(doctor, "this machine", "/sys/kernel/mm", worker_count(&doctor->node));

    if (!host_after(doctor, "/proc/mounts", " hugetlbfs ").text[0]) {
        doctor_note(doctor, VERDICT_WARN, "hugepages", "hugetlbfs", "it is not mounted");
        doctor_cure(doctor,
                    "`mount -t hugetlbfs none /dev/hugepages`, or give the EAL --in-memory");
    }
}

struct process {
    const char *name;
    char limits[40];
    char status[40];
};

/* False if the line is missing. */
static bool read_limit(const struct doctor *doctor, const struct process *process,
                       const char *label, bool hard, uint64_t *limit)
{
    struct host_text line = host_after(doctor, process->limits, label);
    const char *at = line.text + strspn(line.text, " ");

    if (hard) {
        at += strcspn(at, " ");
        at += strspn(at, " ");
    }
    *limit = *at == 'u' ? UINT64_MAX : strtoull(at, NULL, 10); /* "unlimited" */
    return *at != '\0';
}

/* The EAL raises the soft limit to the hard one, and may keep each hugepage open. */
static void check_open_files(struct doctor *doctor, const struct process *process)
{
    const struct doctor_node *node = &doctor->node;
    unsigned workers = worker_count(node);
    uint64_t pages = node->device_count ? needed_mib(node, workers) / SMALL_HUGEPAGE_MIB : 0;
    uint64_t needed = FILES_BASE + (uint64_t)workers * (node->port_count + 1) + pages;
    uint64_t limit;

    if (!read_limit(doctor, process, "Max open files", true, &limit)) {
        doctor_note(doctor, VERDICT_SKIP, "open_files", process->name, "its limits cannot be read");
        return;
    }
    doctor_note(doctor, limit < needed ? VERDICT_FAIL : VERDICT_OK, "open_files", process->name,
                "the hard limit is %" PRIu64 ", and the node should have %" PRIu64, limit, needed);
    if (limit < needed)
        doctor_cure(doctor, "`ulimit -n 65536` as root, or LimitNOFILE=65536 in the systemd unit");
}

/* VFIO, the verbs of mlx5 and AF_XDP all pin packet memory, and charge it to this limit. */
static void check_locked_memory(struct doctor *doctor, const struct process *process)
{
    const struct doctor_node *node = &doctor->node;
    uint64_t needed = needed_mib(node, worker_count(node));
    uint64_t powers = strtoull(host_after(doctor, process->status, "CapEff:").text, NULL, 16);
    const char *check = "locked_memory";
    uint64_t limit;

    if (node->device_count + node->xdp_count == 0) {
        doctor_note(doctor, VERDICT_OK, check, process->name, "these ports lock none");
    } else if (!read_limit(doctor, process, "Max locked memory", false, &limit)) {
        doctor_note(doctor, VERDICT_SKIP, check, process->name, "its limits cannot be read");
    } else if (limit == UINT64_MAX || (powers >> CAP_IPC_LOCK & 1)) {
        doctor_note(doctor, VERDICT_OK, check, process->name, "%s",
                    limit == UINT64_MAX ? "there is no limit" : "CAP_IPC_LOCK lifts the limit");
    } else {
        bool is_short = limit / MIB < needed;

        doctor_note(doctor, is_short ? VERDICT_FAIL : VERDICT_OK, check, process->name,
                    "the limit is %" PRIu64 " MiB, and the node needs about %" PRIu64, limit / MIB,
                    needed);
        if (is_short)
            doctor_cure(doctor, "`ulimit -l unlimited` as root, or LimitMEMLOCK=infinity in the "
                                "systemd unit");
    }
}

void doctor_check_memory(struct doctor *doctor)
{
    uint64_t pid = argument_number(doctor->cli, "--pid");
    struct process process = {"this shell", "/proc/self/limits", "/proc/self/status"};

    if (pid) {
        process.name = "the node";
        (void)snprintf(process.limits, sizeof(process.limits), "/proc/%" PRIu64 "/limits", pid);
        (void)snprintf(process.status, sizeof(process.status), "/proc/%" PRIu64 "/status", pid);
    }
    check_hugepages(doctor);
    check_open_files(doctor, &process);
    check_locked_memory(doctor, &process);
}
