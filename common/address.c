#include "common/address.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <xxhash.h>

#include "common/text.h"

bool ip_parse(const char *text, uint32_t *ip)
{
    struct in_addr parsed;

    if (inet_pton(AF_INET, text, &parsed) != 1)
        return false;
    *ip = ntohl(parsed.s_addr);
    return true;
}

int address_parse(const char *text, struct address *address, struct error *error)
{
    struct address_text copy;
    char *colon = TEXT_COPY(copy.text, text) ? strchr(copy.text, ':') : NULL;
    uint64_t port;

    if (colon)
        *colon = '\0';
    if (!colon || !ip_parse(copy.text, &address->ip) || !text_to_u64(colon + 1, &port) ||
        port == 0 || port > UINT16_MAX)
        return FAIL(error, -EINVAL, "'%.60s' is not an IPv4 address and port, like 192.0.2.1:7400",
                    text);
    address->port = (uint16_t)port;
    return 0;
}

int address_parse_local(const char *text, struct address *address, struct error *error)
{
    const char *colon = strchr(text, ':');
    struct address_text ip;

    address->port = 0;
    if (colon && strcmp(colon, ":0") == 0 && (size_t)(colon - text) < sizeof(ip.text)) {
        text_copy(ip.text, (size_t)(colon - text) + 1, text);
        if (ip_parse(ip.text, &address->ip))
            return 0;
    }
    return address_parse(text, address, error);
}

struct address_text address_format(struct address address)
{
    struct address_text result;

    snprintf(result.text, sizeof(result.text), "%u.%u.%u.%u:%u", address.ip >> 24,
             address.ip >> 16 & 0xff, address.ip >> 8 & 0xff, address.ip & 0xff, address.port);
    return result;
}

uint32_t network_id(const char *name)
{
    return name[0] ? (uint32_t)XXH3_64bits(name, strlen(name)) | 1 : 0;
}
