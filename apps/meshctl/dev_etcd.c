/* What a development cluster needs to know of etcd. See dev.h. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "apps/meshctl/dev.h"
#include "common/heap.h"

#define CLIENT_URL_FLAG "--advertise-client-urls="

int dev_etcd_program(char path[PATH_MAX], struct error *error)
{
    char *folders = heap_copy_text(getenv("PATH") ?: "/usr/local/bin:/usr/bin");
    char joined[PATH_MAX];
    bool found = false;
    char *rest;

    for (char *folder = strtok_r(folders, ":", &rest); folder && !found;
         folder = strtok_r(NULL, ":", &rest))
        found = file_path(joined, error, "%s/etcd", folder) == 0 && access(joined, X_OK) == 0 &&
                realpath(joined, path);
    free(folders);
    if (found)
        return 0;
    return FAIL(error, -ENOENT,
                "there is no `etcd` on PATH: install the package etcd-server, or use --store "
                "embedded");
}

void dev_etcd_clear_environment(void)
{
    for (size_t i = 0; environ[i];) {
        char name[128];
        snprintf(name, sizeof(name), "%.*s", (int)strcspn(environ[i], "="), environ[i]);
        if (strncmp(name, "ETCD_", 5) == 0 && getenv(name) && unsetenv(name) == 0)
            i = 0;
        else
            i++;
    }
}

bool dev_etcd_is_ready(const struct dev_node *member)
{
    return dev_log_has(member,
                       member->lacks_quorum ? "serving peer traffic" : "serving client traffic");
}

json_t *dev_etcd_client_url(const struct dev_node *member)
{
    struct buffer text = {0};
    struct error ignored;
    char path[PATH_MAX];
    json_t *url = NULL;

    if (file_path(path, &ignored, "%s/%s/etcd.args", member->folder, member->name) < 0 ||
        file_read(path, 64 * KIB, &text, &ignored) < 0)
        return NULL;
    const char *flag = strstr((const char *)text.data, CLIENT_URL_FLAG);
    if (flag) {
        const char *value = flag + strlen(CLIENT_URL_FLAG);
        url = json_stringn(value, strcspn(value, ",\r\n"));
    }
    buffer_free(&text);
    return url;
}
