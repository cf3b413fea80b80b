/* Values computed outside this code, with Python's hashlib, PyNaCl and xxhash. */
#include <stdio.h>

#include "common/chain.h"
#include "common/identity.h"
#include "common/text.h"
#include "tests/unit/unit.h"

#define ORIGIN UINT64_C(0xfe9fd8baea415563)

static bool equals_hex(const uint8_t bytes[32], const char *hex)
{
    uint8_t expected[32];

    return text_to_bytes(hex, expected, 32) && memcmp(bytes, expected, 32) == 0;
}

TEST(identities_derive_from_a_group_seed)
{
    static const struct {
        uint8_t index;
        const char *seed, *public_key;
        uint64_t origin, node_id;
    } members[] = {
        {0, "b69ab2362eec023ea46ff526007e548674a430da8939a9180094f5de50f8246a",
         "9fd8746935ac5c08bffa694e4fcd04a5b5d658ba234fdfe871d1ae5184cff7ef", ORIGIN,
         0x7b19b710a9ae1382},
        {1, "ecd14f6f0fcff7dd61052933e89077676ac8b4ba9d0553b8b7e60bd3052e3e68",
         "704f98afb65c5a436612e8a1f810c877a57a87a8df83af9fabadc349e858d3cc", 0xf742c4907e0e69ac,
         0xd9726f7bcad7e883},
        {254, "a5e973ec7d16b724a9b92bd6addf8080be4f076b43149dee106e5a192f321bff",
         "ff801931aa253cf1b0230917762ba0adc80b7e547447cae044cea9fbf36fa398", 0xdbe53cbbe02e6ed7,
         0x304948ae6d0f9fb7},
    };
    uint8_t group_seed[SEED_SIZE];

    for (uint8_t i = 0; i < SEED_SIZE; i++)
        group_seed[i] = i;
    for (size_t i = 0; i < ARRAY_LENGTH(members); i++) {
        struct identity identity;
        identity_derive(&identity, group_seed, members[i].index);
        CHECK(equals_hex(identity.secret_key, members[i].seed));
        CHECK(equals_hex(identity.public_key, members[i].public_key));
        CHECK_EQUAL(identity_origin(identity.public_key), members[i].origin);
        CHECK_EQUAL(identity_node_id(identity.public_key), members[i].node_id);
    }
}

TEST(each_output_has_the_expected_parent_hash)
{
    static const uint64_t parents[] = {0xd2c3484b81c95ff8, 0x2fedc66a04372a71, 0xc078dc448e6bed70};
    struct chain chain = chain_genesis(ORIGIN, 0);

    for (unsigned i = 0; i < ARRAY_LENGTH(parents); i++) {
        char payload[128];
        CHECK_EQUAL(chain.sequence, i);
        CHECK_EQUAL(chain.hash, parents[i]);
        chain_extend(&chain, 0, payload,
                     (size_t)snprintf(payload, sizeof(payload), "count=%u", i + 1));
    }
}

TEST(the_fork_sentinel_has_the_expected_value)
{
    CHECK_EQUAL(chain_fork_sentinel(ORIGIN, 100), 0x6924ec416bfd360b);
}

TEST(payloads_of_every_length_hash_as_link_then_payload)
{
    uint8_t whole[LINK_SIZE + 3000];
    struct writer link = writer_of(whole, LINK_SIZE);

    for (size_t i = 0; i < sizeof(whole); i++)
        whole[i] = (uint8_t)(i * 7);
    write_u64(&link, ORIGIN);
    write_u64(&link, 5);
    write_u64(&link, 10);
    write_u64(&link, 77);
    for (size_t length = 0; length <= 3000; length++) {
        struct chain chain = {.origin = ORIGIN, .sequence = 9, .hash = 77};
        chain_extend(&chain, 5, whole + LINK_SIZE, length);
        CHECK_EQUAL(chain.hash, XXH3_64bits(whole, LINK_SIZE + length));
    }
}
