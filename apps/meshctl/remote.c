#include "apps/meshctl/remote.h"

#include "apps/meshctl/cluster.h"
#include "client/call.h"
#include "common/address.h"
#include "common/identity.h"
#include "common/text.h"

int remote_connect(struct cli *cli)
{
    const char *address_text = argument_text(cli, "--node-addr");
    const char *key_text = argument_text(cli, "--node-pubkey");
    uint8_t key[PUBLIC_KEY_SIZE];
    struct address address;

    if (!address_text && (key_text || argument_given(cli, "--remote")))
        return MISUSE(cli, "%s needs --node-addr IP:PORT", key_text ? "--node-pubkey" : "--remote");
    if (!address_text)
        return cluster_connect(cli);
    if (address_parse(address_text, &address, &cli->error) < 0)
        return MISUSE(cli, "--node-addr: %s", cli->error.text);
    if (address.ip == 0)
        return MISUSE(cli, "--node-addr cannot be 0.0.0.0: give the node's own IP address");
    if (key_text && !text_to_bytes(key_text, key, sizeof(key)))
        return MISUSE(cli,
                      "--node-pubkey takes %d hexadecimal digits: the public_key_hex of the "
                      "node's ready line",
                      2 * PUBLIC_KEY_SIZE);
    return cluster_check(cli, client_open_at(argument_text(cli, "--config"), &address,
                                             key_text ? key : NULL, &cli->client));
}
