/* Opens the development cluster that a command line names, or makes it. See dev.h. */
#include <fcntl.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "apps/meshctl/dev.h"

int dev_shape_asked(struct cli *cli, struct dev_shape *shape)
{
    bool memif = strcmp(argument_text(cli, "--link"), dev_link_names[DEV_LINK_MEMIF]) == 0;
    bool etcd = strcmp(argument_text(cli, "--store"), "etcd") == 0;
    const char *folder;

    if (!etcd && argument_given(cli, "--etcd-members"))
        return MISUSE(cli, "--etcd-members needs --store etcd");
    shape->etcd_members = etcd ? (unsigned)argument_number(cli, "--etcd-members") : 0;
    shape->nodes = (unsigned)argument_number(cli, "--nodes");
    shape->workers = (unsigned)argument_number(cli, "--workers");
    shape->heartbeat_ms = (unsigned)argument_number(cli, "--heartbeat");
    shape->link = memif ? DEV_LINK_MEMIF : DEV_LINK_SOCKET;
    while ((folder = argument_at(cli, "--plugins", shape->plugin_count))) {
        struct stat status;
        if (shape->plugin_count == ARRAY_LENGTH(shape->plugins))
            return MISUSE(cli, "--plugins is given more than %u times", shape->plugin_count);
        if (!realpath(folder, shape->plugins[shape->plugin_count++]) || stat(folder, &status) != 0)
            return file_fail("read the plugin folder", folder, &cli->error);
        if (!S_ISDIR(status.st_mode))
            return MISUSE(cli, "--plugins takes a folder, and %s is a file",
                          file_shown(folder).text);
    }
    return 0;
}

static bool same_plugins(const struct dev_shape *a, const struct dev_shape *b)
{
    for (unsigned i = 0; i < a->plugin_count; i++)
        if (strcmp(a->plugins[i], b->plugins[i]) != 0)
            return false;
    return a->plugin_count == b->plugin_count;
}

/* The flags that made a cluster may be repeated, or left out, but cannot change it. */
static int check_same_shape(const struct dev *dev, const struct dev_shape *asked)
{
    const struct dev_shape *made = &dev->shape;
    const struct {
        const char *flag;
        bool same;
    } parts[] = {
        {"--nodes", asked->nodes == made->nodes},
        {"--workers", asked->workers == made->workers},
        {"--link", asked->link == made->link},
        {"--store", !asked->etcd_members == !made->etcd_members},
        {"--etcd-members", asked->etcd_members == made->etcd_members},
        {"--heartbeat", asked->heartbeat_ms == made->heartbeat_ms},
        {"--plugins", same_plugins(asked, made)},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(parts); i++)
        if (!parts[i].same && argument_given(dev->cli, parts[i].flag))
            return FAIL(dev->error, -EEXIST,
                        "the cluster in %s was made with another %s: leave the flag out, or choose "
                        "a new folder",
                        file_shown(dev->folder).text, parts[i].flag);
    return 0;
}

static int make_or_load(struct dev *dev, const struct dev_shape *asked)
{
    int result = dev_shape_load(dev->folder, &dev->shape, dev->error);

    if (result == 0 && asked)
        return check_same_shape(dev, asked);
    if (result != -ENOENT || !asked)
        return result;
    dev->is_new = true;
    dev->shape = *asked;
    result = dev_write_keys(dev->folder, asked, dev->error);
    return result < 0 ? result : dev_write_configs(dev->folder, asked, dev->error);
}

int dev_with_cluster(struct cli *cli, const struct dev_shape *asked, int (*action)(struct dev *))
{
    struct dev dev = {.cli = cli, .error = &cli->error, .folder = argument_text(cli, "DIR")};
    int lock = open(dev.folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int result = lock < 0 ? file_fail("open", dev.folder, dev.error) : 0;

    if (result == 0) {
        flock(lock, LOCK_EX);
        result = make_or_load(&dev, asked);
    }
    if (result == -ENOENT && !asked)
        error_format(dev.error, result, "there is no cluster in %s: `meshctl dev up` makes one",
                     file_shown(dev.folder).text);
    for (; result == 0 && dev.count < dev.shape.etcd_members + dev.shape.nodes; dev.count++)
        result = dev_node_open(&dev.nodes[dev.count], &dev, dev.count, dev.error);
    if (result == 0)
        result = action(&dev);
    for (unsigned i = 0; i < dev.count; i++)
        dev_node_close(&dev.nodes[i]);
    if (lock >= 0)
        close(lock);
    return result;
}
