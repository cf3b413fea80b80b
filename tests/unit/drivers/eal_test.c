#include <sched.h>

#include "drivers/eal_cpus.h"
#include "tests/unit/drivers/child.h"
#include "tests/unit/unit.h"

#define SMALL "--no-huge -m 64 --no-pci --no-shconf --no-telemetry"

static struct child child;

static void check_failure(const char *cause, const char *cure)
{
    CHECK_EQUAL(child_end(&child, 0), 1);
    CHECK_EQUAL(strlen(child.output), 0);
    const char *error = strstr(child.errors, "Z error: ");
    CHECK(error);
    CHECK_CONTAINS(error, cause);
    CHECK_CONTAINS(error, cure);
}

TEST(the_eal_leaves_the_program_its_name_and_its_output)
{
    child_start(&child, SMALL " --lcores %s --log-level debug --", child_lcores(2));
    CHECK_EQUAL(child_end(&child, 0), 0);
    CHECK(strcmp(child.output, "drivers_peer has no arguments of its own\n") == 0);
}

TEST(missing_hugepages_give_the_cause_and_the_cure)
{
    child_start(&child, "--no-pci --huge-dir /nonexistent --no-shconf --lcores %s",
                child_lcores(1));
    check_failure("hugepage", "--no-huge");
}

TEST(a_cpu_outside_the_allowed_set_gives_the_cause_and_the_cure)
{
    struct error error;

    child_start(&child, SMALL " --lcores 0@%d,1@(1023)", sched_getcpu());
    check_failure("CPU 1023 is outside", "Name only those");
    child_start(&child, SMALL " -l1023");
    check_failure("CPU 1023 is outside", "Name only those");
    CHECK_EQUAL(eal_cpus_check_list(child_lcores(127), &error), 0);
    CHECK_EQUAL(eal_cpus_check_list("0-99999999999999999999", &error), -EINVAL);

    char mask[260] = "0x8";
    memset(mask + 3, '0', 255);
    CHECK_EQUAL(eal_cpus_check_mask(mask, &error), -EINVAL);
    CHECK_CONTAINS(error.text, "CPU 1023 ");
}

TEST(a_bad_eal_argument_is_named)
{
    child_start(&child, SMALL " --config node.toml");
    check_failure("'--config'", "after '--'");
}

TEST(a_vdev_that_fails_to_probe_is_an_error)
{
    child_start(&child, SMALL " --vdev net_memif0,role=neither");
    check_failure("Unknown role", "--vdev net_memif0 did not start");
    child_start(&child, SMALL " --vdev=net_memif0,rle=server");
    check_failure("unknown argument", "takes role");
    child_start(&child, SMALL " --vdev net_nothing0");
    check_failure("net_nothing0", "Check the device's name");
}
