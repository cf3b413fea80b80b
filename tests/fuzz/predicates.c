/*
 * The languages that people write: predicates, the values of flags, and the TOML files.
 *
 *   p  a predicate, to place a daemon by    k  credentials, which the configs after it name
 *   a  a node's announcement                K  a cluster's key
 *   v  a value, for every reader of one     n  a node's config
 *   y  a file for `meshctl apply`           c  a client's config
 */
#include <stdio.h>

#include "apps/meshctl/apply_file.h"
#include "apps/meshplane/config.h"
#include "client/config.h"
#include "common/credentials.h"
#include "common/digest.h"
#include "common/duration.h"
#include "common/heap.h"
#include "common/member_name.h"
#include "common/subnet.h"
#include "common/text.h"
#include "control/placement/fleet.h"
#include "control/placement/quantity.h"
#include "dataplane/daemon/kind.h"
#include "tests/fuzz/seams.h"
#include "tests/fuzz/target.h"

static struct {
    struct fleet *fleet;
    uint64_t nodes;
    struct buffer key;
    struct error error;
} rig;

static void begin(void)
{
    static const struct placement_options weights = PLACEMENT_DEFAULTS;
    static struct kinds kinds;

    memset(&rig, 0, sizeof(rig));
    rig.fleet = fleet_create(&weights, &kinds);
}

static void announce(const char *text)
{
    json_t *announcement = json_loads(text, 0, NULL);
    char name[NAME_SIZE];

    snprintf(name, sizeof(name), "n%" PRIu64, rig.nodes % 4);
    fleet_put(rig.fleet, 1 + rig.nodes++ % 4, name, announcement, &rig.error);
    json_decref(announcement);
}

/* A predicate and its negation must share out the nodes between them. */
static void check_negation(const char *text, size_t met)
{
    char negation[REQUIREMENTS_SIZE + 8];
    struct error ignored;

    snprintf(negation, sizeof(negation), "not (%s)", text);
    json_t *others = fleet_query(rig.fleet, negation, &ignored);
    json_t *all = fleet_query(rig.fleet, "", &ignored);
    INVARIANT(!others || met + json_array_size(others) == json_array_size(all));
    json_decref(others);
    json_decref(all);
}

static void place(const char *text)
{
    struct placement_request request = {"tally", text, text, "", "", .worker = WORKER_ANY};
    json_t *names = fleet_query(rig.fleet, text, &rig.error);
    struct placement placement;
    struct error unmet;

    if (!names)
        return;
    check_negation(text, json_array_size(names));
    INVARIANT(fleet_place(rig.fleet, &request, &placement, &unmet) < 0 || json_array_size(names));
    json_decref(fleet_explain(rig.fleet, &request, 4));
    json_decref(names);
}

/* What is read and then shown must read the same again. */
static void read_value(char *text)
{
    struct address address, same_address;
    struct subnet subnet, same_subnet;
    char group[NAME_SIZE];
    struct error ignored;
    struct digest digest;
    uint64_t number;
    unsigned index;

    if (address_parse(text, &address, &ignored) == 0)
        INVARIANT(address_parse(address_format(address).text, &same_address, &ignored) == 0 &&
                  address_equal(address, same_address));
    if (subnet_parse(text, &subnet))
        INVARIANT(subnet_parse(subnet_format(subnet).text, &same_subnet) &&
                  subnet_holds(subnet, same_subnet) && subnet_holds(same_subnet, subnet));
    if (duration_parse(text, 1, GRACE_MS_MAX, &number))
        INVARIANT(number >= 1 && number <= GRACE_MS_MAX);
    if (member_name_split(text, group, &index))
        INVARIANT(index < GROUP_MEMBERS_MAX);
    address_parse_local(text, &address, &ignored);
    digest_parse(text, &digest);
    text_to_u64(text, &number);
    text_to_id(text, &number);
    quantity_read(text);
    text_make_printable(text);
    json_t *shown = json_string(text);
    INVARIANT(shown); /* so it is UTF-8 */
    json_decref(shown);
}

static void read_file(char letter, struct reader body)
{
    static struct node_config node;
    struct client_config client;

    served_config = body;
    if (letter == 'k') {
        rig.key.length = 0;
        buffer_append(&rig.key, body.at, body.left);
        served_key = reader_of(rig.key.data, rig.key.length);
        credentials_load("a.key", &client.credentials, &rig.error);
    } else if (letter == 'K') {
        cluster_key_load("cluster", &client.credentials.identity, &rig.error);
    } else if (letter == 'c') {
        client_config_load("client.toml", &client, &rig.error);
    } else if (letter == 'n' && node_config_load("node.toml", &node, &rig.error) == 0) {
        json_decref(node.metadata);
    } else if (letter == 'y') {
        struct apply_file *file = apply_file_load("daemons.toml", &rig.error);
        if (file)
            apply_file_free(file);
    }
}

static void step(char letter, struct reader body)
{
    char *text = body_text(body);

    if (letter == 'a')
        announce(text);
    else if (letter == 'p')
        place(text);
    else if (letter == 'v')
        read_value(text);
    else
        read_file(letter, body);
    free(text);
}

static bool end(void)
{
    fleet_destroy(rig.fleet);
    buffer_free(&rig.key);
    served_key = served_config = (struct reader){0};
    return rig.error.code == 0;
}

static void sow(seed_sink *sink)
{
    seeds_from_files("tests/fuzz/seeds/predicates/*", sink);
}

const struct target predicates_target = {"predicates", begin, step, end, .sow = sow};
