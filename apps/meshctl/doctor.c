/* meshctl doctor: runs the checks of a host and a cluster, and reports them with their cures. */
#include "apps/meshctl/doctor.h"

#include <stdio.h>

#include "apps/meshctl/print.h"
#include "common/heap.h"

static const char *const verdict_names[] = {
    [VERDICT_OK] = "ok",
    [VERDICT_SKIP] = "skip",
    [VERDICT_WARN] = "warn",
    [VERDICT_FAIL] = "fail",
};

static PRINTF_LIKE(3, 0) void set_formatted(json_t *finding, const char *key, const char *format,
                                            va_list arguments)
{
    char *text;

    INVARIANT(vasprintf(&text, format, arguments) >= 0);
    json_object_set_new(finding, key, printable_to_json(text));
    free(text);
}

void doctor_note(struct doctor *doctor, enum verdict verdict, const char *check,
                 const char *subject, const char *format, ...)
{
    json_t *finding = json_pack("{ss ss}", "check", check, "status", verdict_names[verdict]);
    va_list arguments;

    json_object_set_new(finding, "subject", printable_to_json(subject));
    va_start(arguments, format);
    set_formatted(finding, "detail", format, arguments);
    va_end(arguments);
    json_array_append_new(doctor->findings, finding);
}

void doctor_cure(struct doctor *doctor, const char *format, ...)
{
    json_t *last = json_array_get(doctor->findings, json_array_size(doctor->findings) - 1);
    va_list arguments;

    va_start(arguments, format);
    set_formatted(last, "cure", format, arguments);
    va_end(arguments);
}

static const char *text_of(const json_t *finding, const char *key)
{
    return json_string_value(json_object_get(finding, key));
}

static size_t count_of(const struct doctor *doctor, enum verdict verdict)
{
    size_t count = 0;

    for (size_t i = 0; i < json_array_size(doctor->findings); i++)
        count += strcmp(text_of(json_array_get(doctor->findings, i), "status"),
                        verdict_names[verdict]) == 0;
    return count;
}

static void print_findings(const struct doctor *doctor)
{
    for (size_t i = 0; i < json_array_size(doctor->findings); i++) {
        const json_t *finding = json_array_get(doctor->findings, i);

        print_line("%-4s  %-13s  %s: %s", text_of(finding, "status"), text_of(finding, "check"),
                   text_of(finding, "subject"), text_of(finding, "detail"));
        if (text_of(finding, "cure"))
            print_line("%21scure: %s", "", text_of(finding, "cure"));
    }
}

static int report(const struct doctor *doctor)
{
    struct cli *cli = doctor->cli;
    size_t failed = count_of(doctor, VERDICT_FAIL);
    int result = failed ? FAIL(&cli->error, -EIO, "%zu of %zu checks failed", failed,
                               json_array_size(doctor->findings))
                        : 0;

    if (!cli->json) {
        print_findings(doctor);
        (void)fflush(stdout); /* before the failure's line on standard error */
        return result;
    }
    json_t *all = json_pack("{sO}", "checks", doctor->findings);
    if (failed)
        json_object_set_new(
            all, "error",
            json_pack("{ss ss}", "code", error_name(result), "message", cli->error.text));
    print_json(all);
    cli->json = false; /* or the error would follow as a second document */
    return result;
}

static void check_host(struct doctor *doctor)
{
    doctor_check_memory(doctor);
    doctor_check_devices(doctor);
    doctor_check_cpus(doctor);
    if (doctor->node.credentials[0])
        doctor_check_credentials(doctor, doctor->node.credentials, true);
    if (doctor->node.etcd_key[0])
        doctor_check_key_mode(doctor, doctor->node.etcd_key);
}

static int examine(struct doctor *doctor)
{
    struct cli *cli = doctor->cli;
    const char *variable = getenv("MESHPLANE_CONFIG");
    bool has_cluster = argument_given(cli, "--config") || (variable && variable[0]);
    bool has_host = argument_given(cli, "NODE_CONFIG") || argument_given(cli, "--cpus") ||
                    argument_given(cli, "--device") || argument_given(cli, "--pid");

    if (!has_host && !has_cluster)
        return MISUSE(cli, "there is nothing to check: give a node's config, or a client's with "
                           "--config, or both");
    if (has_host && (!host_has(doctor, "/sys/devices") || !host_has(doctor, "/proc")))
        return FAIL(&cli->error, -ENOENT, "%s/sys and %s/proc must both be mounted", doctor->root,
                    doctor->root);
    if (argument_given(cli, "--pid") &&
        !host_has(doctor, "/proc/%" PRIu64, argument_number(cli, "--pid")))
        return FAIL(&cli->error, -ENOENT, "there is no process %s", argument_text(cli, "--pid"));
    if (doctor_read_node(doctor) < 0)
        return cli->error.code;

    if (has_host)
        check_host(doctor);
    else
        doctor_note(doctor, VERDICT_SKIP, "host", "this machine", "no node's config was given");
    if (has_cluster)
        doctor_check_cluster(doctor);
    else
        doctor_note(doctor, VERDICT_SKIP, "cluster", "seeds",
                    "neither --config nor $MESHPLANE_CONFIG names a client's config");
    return report(doctor);
}

static int run_doctor(struct cli *cli)
{
    struct doctor *doctor = NEW(struct doctor);

    doctor->cli = cli;
    doctor->root = argument_text(cli, "--root") ?: "";
    doctor->findings = json_array();
    int result = examine(doctor);
    json_decref(doctor->findings);
    free(doctor);
    return result;
}

const struct command doctor_command = {
    "doctor",
    "Check this machine for a node, and a cluster's paths and certificates",
    (const struct parameter[]){
        {"NODE_CONFIG", PARAMETER_TEXT, .help = "The node.toml of a node on this machine"},
        {"--cpus", PARAMETER_TEXT, "Its CPUs, as the EAL's -l takes them", .value = "LIST"},
        {"--device", PARAMETER_TEXT, "A PCI device to check, besides the config's", "ADDRESS",
         .repeats = true},
        {"--pid", PARAMETER_NUMBER, "The running node, to check its limits and not this shell's",
         "PID", .min = 1, .max = INT32_MAX},
        {"--root", PARAMETER_TEXT, "The folder that holds the machine's sys and proc",
         .value = "DIR"},
        {0},
    },
    run_doctor,
};
