#include "client/config.h"

#include <stdlib.h>

#include "common/config_shared.h"
#include "common/credentials.h"

#define FIELD(member) CONFIG_FIELD(struct client_config, member)

static const struct config_key client_keys[] = {
    {"seeds", config_address, "the addresses of nodes to connect to",
     CONFIG_ARRAY(struct client_config, seeds, seed_count), .required = true},
    {"connect_ms", config_number, "the time to find a seed that answers", FIELD(connect_ms),
     .fallback = 5000, .min = 1, .max = CONFIG_MS_MAX},
    {"patience_ms", config_number, "the time to look for a daemon that was lost",
     FIELD(patience_ms), .fallback = 30000, .min = 1, .max = CONFIG_MS_MAX},
    {"transport", config_table, "the options of sessions", FIELD(transport),
     .keys = config_transport_keys},
    /* Last, so that this file's own faults are reported before another file is opened. */
    {"credentials", config_credentials, "the path of a file from `meshctl issue`",
     FIELD(credentials), .required = true},
    {0},
};

int client_config_load(const char *path, struct client_config *config, struct error *error)
{
    static const struct config_key file = {.keys = client_keys};

    if (!path)
        path = getenv("MESHPLANE_CONFIG");
    if (!path || path[0] == '\0')
        return FAIL(error, -EINVAL,
                    "no client config: set MESHPLANE_CONFIG to the path of a client.toml, or give "
                    "meshctl --config FILE. `meshctl dev up DIR` writes one as DIR/client.toml");
    *config = (struct client_config){.transport = TRANSPORT_DEFAULTS};
    int result = config_load(path, &file, config, error);
    if (result < 0)
        credentials_wipe(&config->credentials);
    return result;
}
