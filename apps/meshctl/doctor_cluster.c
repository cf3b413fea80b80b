/*
 * meshctl doctor's checks of a running cluster. It talks only to a seed, which has each node give
 * its certificate's expiry and probe the paths to its peers.
 */
#include <stdio.h>
#include <stdlib.h>

#include "apps/meshctl/cluster.h"
#include "apps/meshctl/doctor.h"
#include "common/clock.h"

#define HEADERS_SIZE 28 /* IPv4's and UDP's, which an MTU includes and a packet's size does not */
#define MTU_LEAST 1280  /* that a port may have */
#define PROBE_PATIENCE (20 * SECOND)
#define PROBE_POLL (20 * MILLISECOND)

static const char *text_of(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key)) ?: "";
}

static json_int_t number_of(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

/* NULL, with a finding, if the node does not answer. */
static json_t *ask(struct doctor *doctor, const char *node, bool probe)
{
    json_t *answer;
    int result = cluster_call(doctor->cli, "checkup",
                              json_pack("{ss sb}", "node", node, "probe", probe), &answer);

    if (result == 0)
        return answer;
    doctor_note(doctor, VERDICT_WARN, "cluster", node, "it was not checked: %s",
                doctor->cli->error.text);
    doctor_cure(doctor, "%s",
                result == -EACCES   ? "give --config an operator's credentials"
                : result == -ENOSYS ? "upgrade the node"
                                    : "see its log, and `meshctl nodes`");
    return NULL;
}

static bool is_probing(const json_t *answer)
{
    const json_t *paths = json_object_get(answer, "paths");

    for (size_t i = 0; i < json_array_size(paths); i++)
        if (number_of(json_array_get(paths, i), "size") == 0)
            return true;
    return false;
}

/* Says whether the path carries all that both ends allow. Those are not listed one by one. */
static bool check_path(struct doctor *doctor, const char *node, const json_t *path)
{
    json_int_t size = number_of(path, "size");
    json_int_t most = number_of(path, "most");
    char subject[3 * NAME_SIZE];

    if (size >= most)
        return true;
    (void)snprintf(subject, sizeof(subject), "%s to %s at %s", node, text_of(path, "peer"),
                   text_of(path, "address"));
    if (size == 0) {
        doctor_note(doctor, VERDICT_WARN, "path_mtu", subject, "its probes got no answer in time");
        doctor_cure(doctor, "check that both nodes are healthy in `meshctl nodes`");
        return false;
    }
    doctor_note(doctor, VERDICT_FAIL, "path_mtu", subject,
                "it carries IPv4 packets of %lld bytes, and both ports would send %lld",
                size + HEADERS_SIZE, most + HEADERS_SIZE);
    char otherwise[64] = "";
    if (size + HEADERS_SIZE >= MTU_LEAST)
        (void)snprintf(otherwise, sizeof(otherwise), ", or set mtu = %lld on these ports",
                       size + HEADERS_SIZE);
    doctor_cure(doctor,
                "raise the MTU of the interfaces, switches and routers on the way to %lld%s",
                most + HEADERS_SIZE, otherwise);
    return false;
}

static void check_node(struct doctor *doctor, const char *node, const json_t *answer)
{
    const json_t *paths = json_object_get(answer, "paths");
    json_int_t least = PACKET_MAX;
    bool are_whole = true;

    doctor_check_expiry(doctor, node, (uint64_t)number_of(answer, "expires"), node, "node");
    for (size_t i = 0; i < json_array_size(paths); i++) {
        are_whole &= check_path(doctor, node, json_array_get(paths, i));
        least = MIN(least, number_of(json_array_get(paths, i), "size"));
    }
    if (json_array_size(paths) == 0)
        doctor_note(doctor, VERDICT_SKIP, "path_mtu", node, "it has reached no other node");
    else if (are_whole)
        doctor_note(doctor, VERDICT_OK, "path_mtu", node,
                    "its %zu path%s all that the ports allow, at least %lld bytes",
                    json_array_size(paths), json_array_size(paths) == 1 ? " carries" : "s carry",
                    least + HEADERS_SIZE);
}

/* Gives each node's first answer by its name. They all probe at once. */
static json_t *start_probes(struct doctor *doctor, const json_t *nodes)
{
    json_t *answers = json_object();

    for (size_t i = 0; i < json_array_size(nodes); i++) {
        const char *name = text_of(json_array_get(nodes, i), "name");
        const char *state = text_of(json_array_get(nodes, i), "state");

        if (strcmp(state, "up") == 0) {
            json_t *answer = ask(doctor, name, true);
            if (answer)
                json_object_set_new(answers, name, answer);
        } else if (strcmp(state, "down") == 0) {
            doctor_note(doctor, VERDICT_WARN, "cluster", name, "it is down, and was not checked");
            doctor_cure(doctor,
                        "run `meshctl doctor` with its config on its machine, or remove it "
                        "with `meshctl forget %s`",
                        name);
        }
    }
    return answers;
}

static void check_nodes(struct doctor *doctor, const json_t *nodes)
{
    json_t *answers = start_probes(doctor, nodes);
    uint64_t deadline = clock_now() + PROBE_PATIENCE;
    const char *name;
    json_t *first;

    json_object_foreach(answers, name, first) {
        json_t *answer = json_incref(first);

        for (bool is_late = false; answer && is_probing(answer) && !is_late;) {
            is_late = clock_now() >= deadline;
            cluster_wait(doctor->cli, NULL, 0, clock_now() + PROBE_POLL);
            json_decref(answer);
            answer = ask(doctor, name, false);
        }
        if (answer)
            check_node(doctor, name, answer);
        json_decref(answer);
    }
    json_decref(answers);
}

void doctor_check_cluster(struct doctor *doctor)
{
    struct cli *cli = doctor->cli;
    const char *config = argument_text(cli, "--config") ?: getenv("MESHPLANE_CONFIG");
    char credentials[PATH_MAX];
    json_t *listing;

    /* Whatever else is wrong with the file, connecting says so. */
    if (doctor_read_credentials_path(config, credentials, &cli->error) == 0 && credentials[0] &&
        !doctor_check_credentials(doctor, credentials, false)) {
        doctor_note(doctor, VERDICT_SKIP, "cluster", "seeds",
                    "no node would take those credentials");
        return;
    }
    int result = cluster_call(cli, "nodes", json_object(), &listing);
    if (result < 0) {
        /* A machine is often checked before its cluster has started. */
        bool is_silent = result == -EHOSTUNREACH;

        doctor_note(doctor, is_silent && doctor->node.port_count ? VERDICT_WARN : VERDICT_FAIL,
                    "cluster", "seeds", "%s", cli->error.text);
        doctor_cure(doctor, "%s %s", is_silent ? "start a node, or correct `seeds` in" : "correct",
                    config);
        return;
    }
    check_nodes(doctor, json_object_get(listing, "nodes"));
    json_decref(listing);
}
