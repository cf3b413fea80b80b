#include <stdio.h>

#include "dataplane/engine/envelope.h"
#include "tests/unit/engine/rig.h"

#define CLIENT "in x; out y; y = Request x peer=:server port=:p timeout_ns=100"
#define SERVER "out who; v,request,who = Recv port=:p; n = Neg v; = Respond request n"

static const char *carry(const struct rig *from, struct rig *to, const char *observed)
{
    CHECK_EQUAL(
        mesh_engine_deliver(to->engine, from->envelope.data, from->envelope.length, observed), 0);
    return rig_run(to, 0);
}

static void open_pair(struct rig *client, struct rig *server)
{
    *client = (struct rig){.name = "client"};
    *server = (struct rig){.name = "server"};
    rig_open(client, CLIENT);
    rig_open(server, SERVER);
    CHECK_EQUAL(mesh_engine_add_peer(client->engine, "server", "far"), 0);
}

TEST(a_response_finds_its_request_by_the_addresses_that_were_claimed_and_observed)
{
    struct rig client;
    struct rig server;

    open_pair(&client, &server);
    rig_feed(&client, 5);
    CHECK_WORDS(rig_run(&client, 0), "sent:server");
    CHECK_WORDS(client.addresses, "far");
    CHECK_WORDS(carry(&client, &server, "behind-nat"), "who=client sent:client");
    CHECK_WORDS(server.addresses, "client behind-nat");
    CHECK_WORDS(carry(&server, &client, NULL), "y=-5");
    CHECK_WORDS(carry(&server, &client, NULL), "");
    CHECK_EQUAL(rig_counter(&client, "completions.late"), 1);

    rig_feed(&client, 6);
    rig_run(&client, 0);
    CHECK_WORDS(rig_run(&client, 100), "failed");
    CHECK_CONTAINS(client.failure, "node 'y' (Request) of 'main': no response came");
    rig_close(&client);
    rig_close(&server);
}

TEST(a_response_to_an_earlier_life_is_not_taken_for_this_ones)
{
    struct rig client;
    struct rig server;

    open_pair(&client, &server);
    rig_feed(&client, 5);
    rig_run(&client, 0);
    carry(&client, &server, NULL);
    uint64_t lost = client.command;
    mesh_engine_destroy(client.engine);
    rig_open(&client, CLIENT);
    mesh_engine_add_peer(client.engine, "server", "far");
    rig_feed(&client, 6);
    rig_run(&client, 1);
    CHECK_EQUAL(client.command, lost);
    CHECK_WORDS(carry(&server, &client, NULL), "");
    carry(&client, &server, NULL);
    CHECK_WORDS(carry(&server, &client, NULL), "y=-6");
    rig_close(&client);
    rig_close(&server);
}

TEST(modules_of_one_engine_talk_through_the_peer_self)
{
    struct rig rig = {.targets = "main,server"};

    rig_open(&rig, "in x; out y; y = Request x peer=:self port=:p; fn m::server;" SERVER);
    rig_feed(&rig, 3);
    CHECK_WORDS(rig_run(&rig, 0), "who=self y=-3");
    rig_close(&rig);
}

TEST(a_peer_that_is_unknown_is_reported_and_the_others_are_sent_to)
{
    struct rig rig = {0};

    rig_open(&rig, "in x; out lost done; done = Send x peer=:ghost,b port=:p;"
                   "lost = EventSource kind=:peer_unresolved; b = Constant value_string=:b;"
                   "= Send b x port=:p; = Send x x port=:p");
    mesh_engine_add_peer(rig.engine, "b", "there");
    rig_feed(&rig, 1);
    CHECK_WORDS(rig_run(&rig, 0),
                "unresolved:ghost unresolved:int64[] lost=ghost lost=int64[] sent:b sent:b");
    rig_close(&rig);
}

static void write_header(struct rig *sender, const char *name, unsigned fills)
{
    struct envelope envelope = {.fill_count = fills, .claimed = {1, {"somewhere"}}};

    snprintf(envelope.sender, sizeof(envelope.sender), "%s", name);
    sender->envelope.length = 0;
    envelope_write(&sender->envelope, &envelope);
}

TEST(the_fills_that_fail_are_dropped_and_the_others_are_joined)
{
    struct mesh_tensor number = tensor_of_integer(&(int64_t){4});
    struct mesh_tensor large = tensor_of_bytes((uint8_t[400]){0}, 400);
    struct mesh_tensor unknown = {.type = 10};
    struct rig rig = {.limits.ingress_bytes = 1000};
    struct rig sender = {0};

    rig_open(
        &rig,
        "in x; out sum; = Sleep x delay_ns=9; a = Recv port=:a; b = Recv port=:b; sum = Add a b");
    for (int i = 0; i < 2; i++)
        mesh_engine_event(rig.engine, NULL, NULL, &large);
    write_header(&sender, "peer", 7);
    fill_write(&sender.envelope, "/site/none", &number);
    fill_write(&sender.envelope, "/site/a", &number);
    fill_write(&sender.envelope, "junk", &number);
    fill_write(&sender.envelope, "/site/b", &unknown);
    fill_write(&sender.envelope, "/site/b", &large);
    fill_write(&sender.envelope, "/site/b", &number);
    CHECK_WORDS(carry(&sender, &rig, NULL),
                "dropped:/site/none dropped:junk dropped:/site/b dropped:/site/b dropped: sum=8");
    CHECK_EQUAL(rig_counter(&rig, "ingress.bytes"), 800);
    rig_close(&sender);
    rig_close(&rig);
}

TEST(a_second_value_for_a_port_is_reported)
{
    struct rig rig = {0};
    struct rig sender = {0};

    rig_open(&rig, "out a; a = Recv port=:a");
    write_header(&sender, "peer", 2);
    for (int64_t i = 1; i <= 2; i++) {
        struct mesh_tensor number = tensor_of_integer(&i);
        fill_write(&sender.envelope, "/site/a", &number);
    }
    CHECK_WORDS(carry(&sender, &rig, NULL), "a=1 dropped:/site/a");
    CHECK_CONTAINS(rig.failure, "an earlier value for that port");
    rig_close(&sender);
    rig_close(&rig);
}

TEST(an_engine_without_a_name_cannot_ask_a_peer)
{
    struct rig rig = {0};

    rig_open(&rig, CLIENT);
    mesh_engine_add_peer(rig.engine, "server", "far");
    rig_feed(&rig, 1);
    CHECK_WORDS(rig_run(&rig, 0), "failed");
    CHECK_CONTAINS(rig.failure, "give it a name");
    CHECK_EQUAL(rig.ended, 1);
    rig_close(&rig);
}

TEST(a_response_is_addressed_first_to_the_one_that_asked)
{
    struct rig client;
    struct rig server;

    open_pair(&client, &server);
    mesh_engine_add_peer(server.engine, "client", "another");
    rig_feed(&client, 5);
    rig_run(&client, 0);
    carry(&client, &server, NULL);
    CHECK_WORDS(server.addresses, "client another");
    rig_close(&client);
    rig_close(&server);
}

TEST(a_full_address_book_forgets_only_peers_that_it_learned)
{
    struct rig rig = {0};
    struct rig sender = {0};
    char name[16];

    rig_open(&rig, "in x; = Send x peer=:given,p0,p300 port=:p");
    mesh_engine_add_peer(rig.engine, "given", "there");
    for (int i = 0; i <= 300; i++) {
        snprintf(name, sizeof(name), "p%d", i);
        write_header(&sender, name, 0);
        carry(&sender, &rig, NULL);
    }
    rig_feed(&rig, 1);
    CHECK_WORDS(rig_run(&rig, 0), "unresolved:p0 sent:given sent:p300");
    rig_close(&sender);
    rig_close(&rig);
}

TEST(an_envelope_that_is_too_large_or_damaged_does_no_harm)
{
    struct rig small = {.limits.envelope_bytes = 40};
    struct rig client;
    struct rig server;

    open_pair(&client, &server);
    rig_feed(&client, 5);
    rig_run(&client, 0);
    for (size_t at = 0; at < client.envelope.length; at++) {
        mesh_engine_deliver(server.engine, client.envelope.data, at, NULL);
        CHECK_CONTAINS(rig_run(&server, 0), "dropped:");
        for (unsigned bit = 0; bit < 8; bit++) {
            client.envelope.data[at] ^= 1U << bit;
            carry(&client, &server, NULL);
            client.envelope.data[at] ^= 1U << bit;
        }
    }
    CHECK_EQUAL(rig_counter(&server, "executions.live") + rig_counter(&server, "ingress.bytes"), 0);

    rig_open(&small, "in x; = Send x peer=:self port=:p");
    CHECK_EQUAL(mesh_engine_deliver(small.engine, client.envelope.data, 41, NULL), -EMSGSIZE);
    rig_feed(&small, 1);
    CHECK_WORDS(rig_run(&small, 0), "failed");
    CHECK_CONTAINS(small.failure, "limit envelope_bytes, of 40");
    rig_close(&small);
    rig_close(&client);
    rig_close(&server);
}
