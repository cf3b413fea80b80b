/* Makes a new development cluster's folders and keys. See dev.h. */
#include <stdio.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "apps/meshctl/dev.h"
#include "apps/meshctl/keys.h"

#define CREDENTIAL_DAYS 3650

static int check_absent(const char *folder, const char *name, struct error *error)
{
    char path[PATH_MAX];

    if (file_path(path, error, "%s/%s", folder, name) < 0)
        return error->code;
    if (access(path, F_OK) != 0)
        return 0;
    return FAIL(error, -EEXIST,
                "%s exists, but no dev.toml shows that `meshctl dev up` made it: choose another "
                "folder, or empty this one",
                file_shown(path).text);
}

static int check_unused(const char *folder, const struct dev_shape *shape, struct error *error)
{
    if (check_absent(folder, "client.toml", error) < 0 ||
        check_absent(folder, "operator.key", error) < 0)
        return error->code;
    for (unsigned i = 1; i <= shape->nodes + shape->etcd_members; i++) {
        bool is_node = i <= shape->nodes;
        char name[16];
        snprintf(name, sizeof(name), "%c%u", is_node ? 'n' : 'e', is_node ? i : i - shape->nodes);
        if (check_absent(folder, name, error) < 0)
            return error->code;
    }
    return 0;
}

int dev_write_keys(const char *folder, const struct dev_shape *shape, struct error *error)
{
    uint64_t expiry = (uint64_t)time(NULL) + CREDENTIAL_DAYS * DAY_SECONDS;
    struct certificate holder = {.role = ROLE_OPERATOR, .name = "operator", .not_after = expiry};
    uint8_t public_key[PUBLIC_KEY_SIZE];
    char path[PATH_MAX];

    /* What a later step would fail on comes first, so that no half cluster is left. */
    if (check_unused(folder, shape, error) < 0 || dev_find_ports(SOCK_DGRAM, 1, error) < 0 ||
        dev_beside_program(DEV_EXAMPLE_KINDS, path, error) < 0 ||
        (shape->etcd_members && dev_etcd_program(path, error) < 0))
        return error->code;
    /* A key that `meshctl init` left there serves as well as a new one. */
    if (keys_init(folder, public_key, error) < 0 && error->code != -EEXIST)
        return error->code;
    if (file_path(path, error, "%s/operator.key", folder) < 0 ||
        keys_issue(folder, &holder, path, FILE_KEEP, error) < 0)
        return error->code;
    for (unsigned member = 1; member <= shape->etcd_members; member++)
        if (file_path(path, error, "%s/e%u", folder, member) < 0 ||
            file_make_folder(path, 0777, error) < 0)
            return error->code;
    holder.role = ROLE_NODE;
    for (unsigned node = 1; node <= shape->nodes; node++) {
        snprintf(holder.name, sizeof(holder.name), "n%u", node);
        if (file_path(path, error, "%s/n%u", folder, node) < 0 ||
            file_make_folder(path, 0777, error) < 0 ||
            file_path(path, error, "%s/n%u/node.key", folder, node) < 0 ||
            keys_issue(folder, &holder, path, FILE_KEEP, error) < 0)
            return error->code;
    }
    return 0;
}
