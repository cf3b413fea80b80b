#include "apps/meshplane/web.h"

#include <microhttpd.h>
#include <netinet/in.h>
#include <unistd.h>

#include "apps/meshplane/observer.h"
#include "common/log.h"

#define CONNECTIONS_MAX 64
#define CONNECTIONS_PER_HOST 16
#define SILENCE_MAX_S 10

#define PLAIN "text/plain; charset=utf-8"

static enum MHD_Result reply(struct MHD_Connection *connection, unsigned status, const char *type,
                             const void *body, size_t length)
{
    struct MHD_Response *response =
        MHD_create_response_from_buffer(length, (void *)body, MHD_RESPMEM_MUST_COPY);

    if (!response)
        return MHD_NO;
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, type);
    if (status == MHD_HTTP_METHOD_NOT_ALLOWED)
        MHD_add_response_header(response, MHD_HTTP_HEADER_ALLOW, "GET, HEAD");
    enum MHD_Result result = MHD_queue_response(connection, status, response);
    MHD_destroy_response(response);
    return result;
}

static enum MHD_Result refuse(struct MHD_Connection *connection, unsigned status, const char *text)
{
    return reply(connection, status, PLAIN, text, strlen(text));
}

static enum MHD_Result serve_metrics(struct MHD_Connection *connection)
{
    struct buffer text = {0};
    struct sheet sheet;

    if (!observer_read(&sheet))
        return refuse(connection, MHD_HTTP_SERVICE_UNAVAILABLE,
                      "the control core does not answer\n");
    sheet_write_prometheus(&sheet, &text);
    sheet_free(&sheet);
    enum MHD_Result result =
        reply(connection, MHD_HTTP_OK, "text/plain; version=0.0.4; charset=utf-8", text.data,
              text.length);
    buffer_free(&text);
    return result;
}

static enum MHD_Result serve_health(struct MHD_Connection *connection)
{
    struct buffer text = {0};
    json_t *health;
    unsigned status = observer_health(&health) ? MHD_HTTP_OK : MHD_HTTP_SERVICE_UNAVAILABLE;
    char *line = json_dumps(health, 0);

    buffer_format(&text, "%s\n", line ?: "{}");
    enum MHD_Result result = reply(connection, status, "application/json", text.data, text.length);
    buffer_free(&text);
    free(line);
    json_decref(health);
    return result;
}

/* It answers as soon as it has the headers, so no body is ever read. */
static enum MHD_Result serve(void *unused, struct MHD_Connection *connection, const char *path,
                             const char *method, const char *version, const char *body,
                             size_t *body_size, void **state)
{
    if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
        return refuse(connection, MHD_HTTP_METHOD_NOT_ALLOWED, "only GET and HEAD are served\n");
    if (strcmp(path, "/metrics") == 0)
        return serve_metrics(connection);
    if (strcmp(path, "/health") == 0)
        return serve_health(connection);
    return refuse(connection, MHD_HTTP_NOT_FOUND, "a Meshplane node serves /metrics and /health\n");
}

/* Sets errno if it fails. */
static bool listen_at(struct web *web, struct address address)
{
    struct sockaddr_in name = {AF_INET, htons(address.port), {htonl(address.ip)}, {0}};
    socklen_t size = sizeof(name);
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return false;
    if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) < 0 ||
        bind(fd, (struct sockaddr *)&name, size) < 0 || listen(fd, CONNECTIONS_MAX) < 0 ||
        getsockname(fd, (struct sockaddr *)&name, &size) < 0) {
        int number = errno;
        close(fd);
        errno = number;
        return false;
    }
    web->listener = fd;
    web->address = (struct address){address.ip, ntohs(name.sin_port)};
    return true;
}

int web_open(struct web *web, const struct web_options *options, struct error *error)
{
    struct address address = options->has_address ? options->address : WEB_DEFAULT_ADDRESS;

    *web = (struct web){.listener = -1};
    if (!options->enabled || listen_at(web, address))
        return 0;
    int number = errno;
    if (options->has_address)
        return FAIL(error, -number, "cannot serve metrics at %s: %s. Change 'address' in [metrics]",
                    address_format(address).text, strerror(number));
    /* Several nodes may share a machine, and a namespace may have its loopback down. */
    if (!listen_at(web, (struct address){.ip = address.ip}))
        log_warning("metrics are not served, since loopback is not there: %s", strerror(errno));
    return 0;
}

int web_start(struct web *web, struct error *error)
{
    if (web->listener < 0)
        return 0;
    web->server = MHD_start_daemon(
        MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_THREAD_PER_CONNECTION | MHD_USE_ITC, 0, NULL, NULL,
        serve, NULL, MHD_OPTION_LISTEN_SOCKET, web->listener, MHD_OPTION_CONNECTION_LIMIT,
        CONNECTIONS_MAX, MHD_OPTION_PER_IP_CONNECTION_LIMIT, CONNECTIONS_PER_HOST,
        MHD_OPTION_CONNECTION_TIMEOUT, SILENCE_MAX_S, MHD_OPTION_END);
    if (!web->server)
        return FAIL(error, -EAGAIN, "cannot start the thread that serves metrics");
    log_info("serving /metrics and /health at http://%s", address_format(web->address).text);
    return 0;
}

void web_close(struct web *web)
{
    if (web->server)
        MHD_stop_daemon(web->server);
    else if (web->listener >= 0)
        close(web->listener);
}
