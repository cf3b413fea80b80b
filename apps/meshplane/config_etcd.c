#include "apps/meshplane/config_etcd.h"

#include "common/text.h"

static const char *after(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0 ? text + strlen(start) : NULL;
}

static bool is_host_and_port(const char *text)
{
    static const char name[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_";
    bool ipv6 = text[0] == '[';
    size_t length = strspn(text + ipv6, ipv6 ? "0123456789abcdefABCDEF:." : name);
    const char *port = after(text + ipv6 + length, ipv6 ? "]:" : ":");
    uint64_t number;

    return length > 0 && port && text_to_u64(port, &number) && number > 0 && number <= UINT16_MAX;
}

int config_etcd_url(const struct config_item *item, void *field)
{
    char *url = field;
    int result = config_text(item, field);

    if (result < 0)
        return result;
    if (url[strlen(url) - 1] == '/')
        url[strlen(url) - 1] = '\0';
    if (strchr(url, '@'))
        return config_fail(item, "an etcd URL takes no user or password: use 'cert_file'");
    const char *rest = after(url, "https://") ?: after(url, "http://");
    if (!rest || !is_host_and_port(rest))
        return config_fail(item, "'%.80s' is not an etcd client URL, like https://192.0.2.1:2379",
                           item->value->string);
    return 0;
}

int config_etcd_prefix(const struct config_item *item, void *field)
{
    const char *prefix = field;
    int result = config_text(item, field);

    if (result == 0 && prefix[strlen(prefix) - 1] != '/')
        return config_fail(item, "'prefix' must end with '/', or it would take in the keys of "
                                 "every longer one");
    return result;
}

static int refuse_key(const struct config_item *store, const char *key, const char *why)
{
    struct config_item item = config_member(store, key);

    return config_fail(&item, "'%s' %s", key, why);
}

int config_check_etcd(const struct config_item *store, const struct etcd_options *options)
{
    const char *tls_key = options->ca_file[0]     ? "ca_file"
                          : options->cert_file[0] ? "cert_file"
                          : options->key_file[0]  ? "key_file"
                                                  : NULL;
    unsigned secure = 0;

    for (unsigned i = 0; i < options->url_count; i++)
        secure += after(options->urls[i], "https://") != NULL;
    if (options->prefix[0] && !options->url_count)
        return refuse_key(store, "prefix", "is only for 'etcd'");
    if (secure && secure < options->url_count)
        return refuse_key(store, "etcd", "mixes http:// and https://: use one for every member");
    if (tls_key && !secure)
        return refuse_key(store, tls_key, "is only for 'etcd' with https:// URLs");
    if (secure && !options->ca_file[0])
        return refuse_key(store, "etcd", "has https:// URLs, so it needs a 'ca_file' to trust");
    if (options->cert_file[0] && !options->key_file[0])
        return refuse_key(store, "cert_file", "needs a 'key_file'");
    if (options->key_file[0] && !options->cert_file[0])
        return refuse_key(store, "key_file", "needs a 'cert_file'");
    return 0;
}
