#include "apps/meshctl/graph_open.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "common/clock.h"
#include "common/file.h"
#include "dataplane/engine/bounds.h"
#include "dataplane/engine/component_table.h"
#include "dataplane/engine/settings.h"

int graph_check(struct cli *cli, int result)
{
    return result < 0 ? FAIL(&cli->error, result, "%s", mesh_engine_error()) : result;
}

int graph_read(const char *path, size_t limit, struct buffer *content, struct error *error)
{
    struct stat status;

    if (stat(path, &status) == 0 && S_ISREG(status.st_mode))
        limit = MIN(limit, (size_t)status.st_size + 64 * KIB);
    return file_read(path, limit, content, error);
}

static const char *find_setting(void *argument, const char *key)
{
    const struct graph_host *host = argument;
    size_t length = strlen(key);
    const char *text;

    for (size_t i = 0; (text = argument_at(host->cli, "--set", i)); i++)
        if (strncmp(text, key, length) == 0 && text[length] == '=')
            return text + length + 1;
    return NULL;
}

static int check_settings(struct cli *cli)
{
    const char *text;

    for (size_t i = 0; (text = argument_at(cli, "--set", i)); i++)
        if (text[0] == '=' || !strchr(text, '='))
            return MISUSE(cli, "--set takes KEY=VALUE, not '%.60s'", text);
    return 0;
}

/* They stay loaded for the life of the process. Gives their count. */
static int load_components(struct cli *cli, const struct mesh_component **components)
{
    const char *given;
    char path[PATH_MAX];
    int count = 0;

    for (; (given = argument_at(cli, "--component", (size_t)count)); count++) {
        if (count == COMPONENTS_MAX)
            return MISUSE(cli, "there are at most %d components", COMPONENTS_MAX);
        /* A bare name would be looked for among the system's libraries. */
        if (file_path(path, &cli->error, "%s%s", strchr(given, '/') ? "" : "./", given) < 0)
            return cli->error.code;
        void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
        if (!library)
            return FAIL(&cli->error, -EINVAL, "cannot load a plugin: %s", dlerror());
        if (!(components[count] = dlsym(library, "mesh_component")))
            return FAIL(&cli->error, -EINVAL, "cannot load %s: it has no MESH_COMPONENT()",
                        file_shown(given).text);
        if (component_check(components[count], &cli->error) < 0)
            return FAIL(&cli->error, cli->error.code, "cannot load %s: %s", file_shown(given).text,
                        cli->error.text);
    }
    return count;
}

/* Gives their count. */
static int read_models(struct graph_host *host, struct buffer *files)
{
    struct cli *cli = host->cli;
    const char *rest = find_setting(host, "library");
    char path[PATH_MAX];
    int count = 1;

    if (graph_read(argument_text(cli, "MODEL"), MODEL_BYTES_MAX, &files[0], &cli->error) < 0)
        return cli->error.code;
    for (; rest; count++) {
        if (count == MODELS_MAX || !next_item(&rest, path, sizeof(path)))
            return MISUSE(cli, "the setting 'library' takes 1 to %d files", MODELS_MAX - 1);
        if (graph_read(path, MODEL_BYTES_MAX, &files[count], &cli->error) < 0)
            return cli->error.code;
    }
    return count;
}

static uint64_t stopwatch(void *argument)
{
    return clock_now();
}

int graph_open(struct graph_host *host)
{
    struct cli *cli = host->cli;
    const struct mesh_component *components[COMPONENTS_MAX];
    struct buffer files[MODELS_MAX] = {0};
    struct mesh_bytes models[MODELS_MAX];
    struct mesh_limits limits = {0};
    struct mesh_engine_options options = {
        .size = sizeof(options),
        .models = models,
        .components = components,
        .argument = host,
        .on_step = host->on_step,
        .setting = find_setting,
        .stopwatch = stopwatch,
    };

    if (check_settings(cli) < 0 || settings_apply(&options, &limits, &cli->error) < 0)
        return cli->error.code;
    int component_count = load_components(cli, components);
    int status = component_count < 0 ? component_count : read_models(host, files);
    for (int i = 0; i < status; i++)
        models[options.model_count++] = (struct mesh_bytes){files[i].data, files[i].length};
    options.component_count = (size_t)MAX(component_count, 0);
    if (status >= 0)
        status = graph_check(cli, mesh_engine_create(&options, &host->engine));
    for (size_t i = 0; i < MODELS_MAX; i++)
        buffer_free(&files[i]);
    return status;
}
