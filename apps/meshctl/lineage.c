/* meshctl lineage: checks every signature and hash here, and takes no node's word for any. */
#include "control/groups/lineage.h"

#include "apps/meshctl/cluster.h"
#include "apps/meshctl/print.h"
#include "common/chain.h"
#include "dataplane/transport/json_fields.h"

#define OUTPUT_TIMEOUT_MS 10000

/* Reads the range, and hashes it from one end of the proof to the other. */
static int walk(struct cli *cli, struct mesh_subscriber *subscriber, uint64_t origin,
                const struct continuity *proof)
{
    struct chain chain = {origin, proof->from - 1, proof->from_hash};
    struct mesh_output output = {.size = sizeof(output)};

    while (chain.sequence < proof->to) {
        int status = mesh_receive(subscriber, &output, OUTPUT_TIMEOUT_MS);
        if (status == -EAGAIN)
            return FAIL(&cli->error, status, "output %" PRIu64 " did not come", chain.sequence + 1);
        if (status < 0)
            return cluster_check(cli, status);
        if (output.link.sequence != chain.sequence + 1)
            return FAIL(&cli->error, -ERANGE,
                        "output %" PRIu64 " has left the daemon's ring meanwhile: give a later "
                        "--from",
                        chain.sequence + 1);
        chain_extend(&chain, output.link.horizon, output.data, output.length);
    }
    if (chain.hash != proof->to_hash)
        return FAIL(&cli->error, -EBADMSG,
                    "outputs %" PRIu64 " to %" PRIu64 " do not lead to the hash that was signed",
                    proof->from, proof->to);
    return 0;
}

static int verify_range(struct cli *cli, uint64_t origin, uint64_t sentinel,
                        const struct continuity *proof)
{
    struct mesh_subscriber *subscriber = NULL;

    if (proof->from == 1 && proof->from_hash != chain_genesis(origin, sentinel).hash)
        return FAIL(&cli->error, -EBADMSG, "its chain does not begin where its lineage says");
    int result = cluster_check(cli, mesh_subscriber_open(cli->client, argument_text(cli, "NAME"),
                                                         proof->from, MESH_LOSSLESS, &subscriber));
    if (result == 0)
        result = walk(cli, subscriber, origin, proof);
    mesh_subscriber_close(subscriber);
    return result;
}

static int verify(struct cli *cli, json_t *result)
{
    uint8_t key[PUBLIC_KEY_SIZE];
    struct continuity proof;
    uint64_t sentinel;
    json_t *record;
    size_t i;

    if (!field_bytes(result, "public_key", key, sizeof(key)))
        return FAIL(&cli->error, -EPROTO, "the node's answer is malformed");
    uint64_t origin = identity_origin(key);
    if (lineage_verify(json_object_get(result, "lineage"), key, &sentinel, &cli->error) < 0 ||
        continuity_verify(json_object_get(result, "proof"), key, &proof, &cli->error) < 0 ||
        verify_range(cli, origin, sentinel, &proof) < 0)
        return cli->error.code;
    json_object_update_new(result,
                           json_pack("{s:o,s:b}", "origin", id_to_json(origin), "verified", true));
    json_array_foreach(json_object_get(result, "lineage"), i, record)
        if (field_bytes(record, "parent_key", key, sizeof(key)))
            json_object_set_new(record, "parent_origin", id_to_json(identity_origin(key)));
    return 0;
}

static void print_lineage(const json_t *result)
{
    const json_t *proof = json_object_get(result, "proof");
    const json_t *lineage = json_object_get(result, "lineage");
    const json_t *record;
    size_t i;

    print_line("%s %s%s", print_field(result, "name").text, print_field(result, "origin").text,
               json_array_size(lineage) ? "" : " is no fork");
    json_array_foreach(lineage, i, record)
        print_line("%*sforked %s %s %s after its output %s, sentinel %s", 2 * (int)i + 2, "",
                   json_is_true(json_object_get(record, "from_state")) ? "with the state of"
                                                                       : "fresh from",
                   print_field(record, "parent").text, print_field(record, "parent_origin").text,
                   print_field(record, "fork_seq").text, print_field(record, "sentinel").text);
    if (json_integer_value(json_object_get(proof, "to")) <
        json_integer_value(json_object_get(proof, "from")))
        print_line("verified: it holds no outputs, and its chain stands at %s",
                   print_field(proof, "to_hash").text);
    else
        print_line("verified: outputs %s to %s lead from %s to %s", print_field(proof, "from").text,
                   print_field(proof, "to").text, print_field(proof, "from_hash").text,
                   print_field(proof, "to_hash").text);
}

static int run_lineage(struct cli *cli)
{
    json_t *result;

    if (argument_given(cli, "--to") &&
        argument_number(cli, "--from") > argument_number(cli, "--to"))
        return MISUSE(cli, "--from comes after --to");
    json_t *arguments = json_pack("{s:s}", "name", argument_text(cli, "NAME"));
    pass_number(arguments, "from", cli, "--from");
    pass_number(arguments, "to", cli, "--to");
    if (cluster_call(cli, "lineage", arguments, &result) < 0)
        return cli->error.code;
    int status = verify(cli, result);
    if (status == 0 && cli->json)
        print_json(json_incref(result));
    else if (status == 0)
        print_lineage(result);
    json_decref(result);
    return status;
}

const struct command lineage_command = {
    "lineage",
    "Verify and print a daemon's ancestry, and that a range of its chain is unbroken",
    (const struct parameter[]){
        {"NAME", PARAMETER_NAME, "The daemon, or a member such as GROUP.0", .required = true},
        {"--from", PARAMETER_NUMBER,
         "The range's first output, or else one that its ring will keep a while", "SEQ", .min = 1,
         .max = INT64_MAX},
        {"--to", PARAMETER_NUMBER, "Its last, or else the newest", "SEQ", .min = 1,
         .max = INT64_MAX},
        {0},
    },
    run_lineage,
};
