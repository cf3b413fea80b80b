/* meshctl doctor's checks of a node's CPUs: that they exist, and that each worker has its own. */
#include "apps/meshctl/doctor.h"

#define CPUS "/sys/devices/system/cpu"

static cpu_set_t without(const cpu_set_t *all, const char *list)
{
    cpu_set_t rest;

    cpus_parse(list, &rest);
    CPU_AND(&rest, &rest, all);
    CPU_XOR(&rest, &rest, all);
    return rest;
}

static void check_isolation(struct doctor *doctor)
{
    struct cpus_text workers = cpus_format(&doctor->node.workers);
    cpu_set_t shared = without(&doctor->node.workers, host_read(doctor, CPUS "/isolated").text);

    /* A cgroup's isolated partition does as well as the kernel's command line. */
    shared = without(&shared, host_read(doctor, "/sys/fs/cgroup/cpuset.cpus.isolated").text);
    if (CPU_COUNT(&shared) == 0) {
        doctor_note(doctor, VERDICT_OK, "isolation", workers.text,
                    "the workers' CPUs are isolated");
        return;
    }
    doctor_note(doctor, VERDICT_WARN, "isolation", cpus_format(&shared).text,
                "other tasks may run on these CPUs, and %s",
                doctor->node.spins ? "stall a spinning worker for milliseconds"
                                   : "delay the workers");
    doctor_cure(doctor, "boot with isolcpus=%s nohz_full=%s rcu_nocbs=%s", workers.text,
                workers.text, workers.text);
}

static void check_siblings(struct doctor *doctor)
{
    cpu_set_t crowded;

    CPU_ZERO(&crowded);
    for (unsigned cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        cpu_set_t siblings;

        if (!CPU_ISSET(cpu, &doctor->node.workers))
            continue;
        cpus_parse(host_read(doctor, CPUS "/cpu%u/topology/thread_siblings_list", cpu).text,
                   &siblings);
        CPU_AND(&siblings, &siblings, &doctor->node.cpus);
        if (CPU_COUNT(&siblings) > 1)
            CPU_OR(&crowded, &crowded, &siblings);
    }
    if (CPU_COUNT(&crowded) == 0)
        return;
    doctor_note(doctor, VERDICT_WARN, "cpus", cpus_format(&crowded).text,
                "these are threads of the same cores, and slow each other");
    doctor_cure(doctor, "choose one CPU of each core that `lscpu -e` shows");
}

void doctor_check_cpus(struct doctor *doctor)
{
    struct host_text online = host_read(doctor, CPUS "/online");
    cpu_set_t missing = without(&doctor->node.cpus, online.text);

    if (CPU_COUNT(&doctor->node.cpus) == 0) {
        doctor_note(doctor, VERDICT_SKIP, "isolation", "this machine",
                    "--cpus was not given, so memory is reckoned for one worker too");
    } else if (CPU_COUNT(&missing) > 0) {
        doctor_note(doctor, VERDICT_FAIL, "cpus", cpus_format(&missing).text,
                    "these CPUs are not online");
        doctor_cure(doctor, "choose from %s", online.text);
    } else {
        check_isolation(doctor);
        check_siblings(doctor);
    }
}
