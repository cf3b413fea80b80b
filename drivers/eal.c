#include "drivers/eal.h"

#include <fcntl.h>
#include <rte_devargs.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_log.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "common/log.h"
#include "common/text.h"
#include "drivers/eal_cpus.h"
#include "drivers/memif.h"
#include "drivers/memif_guard.h"

/* The first line that the EAL logged. It gives the reason for a failure nowhere else. */
static char complaint[200];

/* Lines that every healthy start with --no-shconf gives. */
static bool is_noise(const char *line)
{
    return strstr(line, "Failed to register mp action callback") ||
           strstr(line, "No legacy callbacks") || strstr(line, "No DPDK runtime directory");
}

static ssize_t write_log(void *cookie, const char *text, size_t length)
{
    char line[sizeof(complaint)] = "";

    memcpy(line, text, MIN(length, sizeof(line) - 1));
    line[strcspn(line, "\n")] = '\0';
    if (is_noise(line))
        return (ssize_t)length;
    /* An unused size of hugepage is reported on most machines, and is seldom the reason. */
    if (!complaint[0] && !strstr(line, "kB hugepages reported"))
        TEXT_COPY(complaint, line);
    if (!log_is_json())
        return write(STDERR_FILENO, text, length);
    /* DPDK's own threshold has let this line through. */
    log_always(rte_log_cur_msg_loglevel() <= (int)RTE_LOG_ERR       ? LOG_LEVEL_ERROR
               : rte_log_cur_msg_loglevel() == (int)RTE_LOG_WARNING ? LOG_LEVEL_WARNING
                                                                    : LOG_LEVEL_INFO,
               line);
    return (ssize_t)length;
}

/* The value of argv[i] if it is `option`, in any of the forms that getopt takes. */
static const char *option_value(int argc, char **argv, int i, const char *option)
{
    size_t length = strlen(option);

    if (strncmp(argv[i], option, length) != 0)
        return NULL;
    if (argv[i][length] == '\0')
        return i + 1 < argc ? argv[i + 1] : NULL;
    if (option[1] != '-')
        return argv[i] + length;
    return argv[i][length] == '=' ? argv[i] + length + 1 : NULL;
}

/* Deals with what the EAL would abort on, or fail on for no good reason. */
static int prepare(int argc, char **argv, bool *help, struct error *error)
{
    int result = 0;

    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0 && result == 0; i++) {
        const char *list = option_value(argc, argv, i, "-l");
        const char *map = option_value(argc, argv, i, "--lcores");
        const char *mask = option_value(argc, argv, i, "-c");
        const char *device = option_value(argc, argv, i, "--vdev");

        if (list || map)
            result = eal_cpus_check_list(list ? list : map, error);
        else if (mask)
            result = eal_cpus_check_mask(mask, error);
        else if (device)
            result = memif_prepare(device, error);
        *help |= strcmp(argv[i], "-h") == 0 || strcmp(argv[i], "--help") == 0;
    }
    return result;
}

/* Gives a negative rte_errno on failure. Standard output stays clean unless help was asked for. */
static int initialize(int argc, char **argv, bool help)
{
    static FILE *log; /* never closed: the EAL's threads outlive eal_stop() */
    FILE *plain = stderr;

    log = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_log});
    INVARIANT(log && setvbuf(log, NULL, _IOLBF, 0) == 0);
    rte_openlog_stream(log);
    rte_log_set_level(RTE_LOGTYPE_EAL, RTE_LOG_WARNING); /* --log-level overrides it */

    (void)fflush(stdout);
    int output = help ? -1 : fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
    int nowhere = open("/dev/null", O_WRONLY | O_CLOEXEC);
    if (output >= 0)
        dup2(nowhere >= 0 ? nowhere : STDERR_FILENO, STDOUT_FILENO);
    stderr = log; /* getopt names a bad argument there */

    int taken = rte_eal_init(argc, argv);
    int code = rte_errno;

    stderr = plain;
    (void)fflush(stdout);
    if (output >= 0) {
        dup2(output, STDOUT_FILENO);
        close(output);
    }
    if (nowhere >= 0)
        close(nowhere);
    return taken >= 0 ? taken : -(code ? code : EIO);
}

static const char *cure_for(int code)
{
    if (code == -EACCES || strcasestr(complaint, "hugepage"))
        return "Reserve hugepages (dpdk-hugepages.py --setup 1G) that this user may use, or run "
               "without them: --no-huge -m 256";
    if (code == -ENOMEM)
        return "Ask for less memory with -m, or reserve more hugepages";
    if (strstr(complaint, "Cannot create lock"))
        return "Give each node on a machine its own --file-prefix";
    if (strstr(complaint, "runtime directory"))
        return "Set XDG_RUNTIME_DIR to a folder that this user may write, or add --no-shconf";
    if (code == -ENODEV)
        return "Check the device's name, and that its driver's librte-net package is installed";
    return "Check the EAL arguments, which --help lists. The program's own go after '--'";
}

/* The EAL logs a device that fails to probe, and carries on without it. */
static int check_devices(struct error *error)
{
    for (const struct rte_devargs *device = rte_devargs_next("vdev", NULL); device;
         device = rte_devargs_next("vdev", device)) {
        uint16_t id;

        if (rte_eth_dev_get_port_by_name(device->name, &id) != 0)
            return FAIL(error, -ENODEV,
                        "--vdev %s did not start (%s). Check its arguments, that what they name "
                        "exists and is not in use, and that this user may open it",
                        device->name, complaint);
    }
    return 0;
}

int eal_start(int argc, char **argv, struct error *error)
{
    bool help = false;
    int result = prepare(argc, argv, &help, error);

    if (result < 0)
        return result;
    /* memif and vhost write to their peers' sockets without MSG_NOSIGNAL. */
    (void)signal(SIGPIPE, SIG_IGN);
    /* A file that outgrows RLIMIT_FSIZE is then a failed write, and not the end of the node. */
    (void)signal(SIGXFSZ, SIG_IGN);
    int taken = initialize(argc, argv, help);
    if (taken < 0)
        return FAIL(error, taken, "DPDK did not start (%s). %s", complaint, cure_for(taken));
    result = check_devices(error);
    if (result < 0) {
        eal_stop();
        return result;
    }
    return taken;
}

static void close_unused_devices(void *unused)
{
    uint16_t id;

    RTE_ETH_FOREACH_DEV(id)
        rte_eth_dev_close(id);
}

void eal_stop(void)
{
    memif_guard_call(close_unused_devices, NULL);
    /*
     * The cleanup unmaps memory that the interrupt thread, which it does not end, may still read.
     * Only hugepages are worth that risk, since they alone would outlast the process.
     */
    if (rte_eal_has_hugepages())
        rte_eal_cleanup();
}
