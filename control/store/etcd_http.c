/*
 * libcurl forbids most of its own functions inside its callbacks. So those only fill buffers, and
 * answers are handed on when it has returned.
 */
#include "control/store/etcd_http.h"

#include "common/file.h"
#include "common/heap.h"
#include "control/store/etcd_poller.h"

#define PEM_MAX MIB
#define IDLE_CONNECTIONS_MAX 16L
#define KEEPALIVE_SECONDS 1L /* so that an idle stream notices a path that has dropped it */

enum {
    PEM_CA,
    PEM_CERT,
    PEM_KEY,
    PEM_COUNT
};

struct http {
    struct poller *poller;
    struct curl_slist *headers;
    struct buffer pems[PEM_COUNT];
    bool (*enter)(void *owner);
    void *owner;
    TAILQ_HEAD(, http_transfer) transfers;
};

struct http_transfer {
    struct http *http;
    CURL *easy;
    char *body;
    bool stream;
    http_done *done;
    void *argument;

    struct buffer received;
    size_t taken;   /* of those bytes, as whole lines */
    size_t scanned; /* for the end of the next line */
    bool sent;
    bool too_large;
    bool ended;
    CURLcode result;
    char detail[CURL_ERROR_SIZE];
    TAILQ_ENTRY(http_transfer) link;
};

static void describe_failure(const struct http_transfer *transfer, struct error *error)
{
    CURLcode result = transfer->result;
    const char *detail = transfer->detail[0] ? transfer->detail : curl_easy_strerror(result);
    int code = transfer->sent ? -ENOTCONN : -EHOSTUNREACH;
    long number = 0;

    curl_easy_getinfo(transfer->easy, CURLINFO_OS_ERRNO, &number);
    if (transfer->too_large)
        error_format(error, -EMSGSIZE, "its answer is over %zu MiB", HTTP_ANSWER_MAX / MIB);
    else if (result == CURLE_PEER_FAILED_VERIFICATION || result == CURLE_SSL_CACERT_BADFILE)
        error_format(error, -EKEYREJECTED, "check the URL and 'ca_file': %s", detail);
    /* Under TLS 1.3 the refusal of our certificate has no code of its own, only an alert's name. */
    else if (result == CURLE_SSL_CERTPROBLEM ||
             (strstr(detail, "alert") && (strstr(detail, "certificate") || strstr(detail, " ca"))))
        error_format(error, -EKEYREJECTED, "check 'cert_file' and 'key_file': %s", detail);
    else if (result == CURLE_COULDNT_CONNECT && number)
        error_format(error, code, "%s", strerror((int)number));
    else if (result == CURLE_OK || result == CURLE_ABORTED_BY_CALLBACK)
        error_format(error, code, "it closed the connection");
    else
        error_format(error, code, "%s", detail);
}

/* Gives an object, or NULL and an error. */
static json_t *parse(struct http_transfer *transfer, size_t end, struct error *error)
{
    const char *text = (const char *)transfer->received.data + transfer->taken;
    size_t length = end - transfer->taken;
    json_t *object = json_loadb(text, length, JSON_DISABLE_EOF_CHECK, NULL);
    long status = 0;

    transfer->taken = transfer->scanned = end;
    if (json_is_object(object))
        return object;
    json_decref(object);
    curl_easy_getinfo(transfer->easy, CURLINFO_RESPONSE_CODE, &status);
    error_format(error, -ENOTCONN, "it is not etcd's JSON gateway: HTTP status %ld, '%.*s'", status,
                 (int)MIN(length, 60), text);
    return NULL;
}

/* Gives the offset just past the next whole line, or else 0. */
static size_t find_line(struct http_transfer *transfer)
{
    struct buffer *received = &transfer->received;
    const uint8_t *end =
        memchr(received->data + transfer->scanned, '\n', received->length - transfer->scanned);

    if (end)
        return (size_t)(end + 1 - received->data);
    received->length -= transfer->taken;
    memmove(received->data, received->data + transfer->taken, received->length);
    transfer->taken = 0;
    transfer->scanned = received->length;
    return 0;
}

/* Says whether it called back, which may have cancelled any transfer. */
static bool deliver(struct http_transfer *transfer)
{
    size_t line = transfer->stream ? find_line(transfer) : 0;
    http_done *done = transfer->done;
    void *argument = transfer->argument;
    json_t *object = NULL;
    struct error error;

    if (!line && !transfer->ended)
        return false;
    if (line || (transfer->result == CURLE_OK && transfer->received.length))
        object = parse(transfer, line ? line : transfer->received.length, &error);
    else
        describe_failure(transfer, &error);
    if (!object || !transfer->stream)
        http_cancel(&transfer);
    done(argument, object, object ? NULL : &error);
    json_decref(object);
    return true;
}

static void deliver_all(void *owner)
{
    struct http *http = owner;
    struct http_transfer *transfer;
    const CURLMsg *message;
    int count;

    while ((message = curl_multi_info_read(http->poller->multi, &count))) {
        curl_easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &transfer);
        transfer->ended = true;
        transfer->result = message->data.result;
    }
    if (!http->enter(http->owner))
        return;
    for (transfer = TAILQ_FIRST(&http->transfers); transfer;) {
        /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it misses that a freed one left the list */
        transfer = deliver(transfer) ? TAILQ_FIRST(&http->transfers) : TAILQ_NEXT(transfer, link);
    }
}

static size_t on_data(char *data, size_t one, size_t length, void *argument)
{
    struct http_transfer *transfer = argument;

    transfer->too_large = transfer->received.length + length > HTTP_ANSWER_MAX;
    if (transfer->too_large)
        return 0;
    buffer_append(&transfer->received, data, length);
    return length;
}

/* When a reused connection dies unanswered, libcurl sends again what may have been acted on. */
static int on_sending(void *argument, char *remote, char *local, int remote_port, int local_port)
{
    struct http_transfer *transfer = argument;
    bool again = transfer->sent;

    transfer->sent = true;
    return again ? CURL_PREREQFUNC_ABORT : CURL_PREREQFUNC_OK;
}

static void set_connection_options(const struct http *http, CURL *easy)
{
    static const CURLoption blobs[PEM_COUNT] = {CURLOPT_CAINFO_BLOB, CURLOPT_SSLCERT_BLOB,
                                                CURLOPT_SSLKEY_BLOB};

    curl_easy_setopt(easy, CURLOPT_PROXY, ""); /* whatever the environment says */
    curl_easy_setopt(easy, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(easy, CURLOPT_QUICK_EXIT, 1L); /* or cancelling waits for a name's look-up */
    curl_easy_setopt(easy, CURLOPT_TCP_KEEPALIVE, 1L);
    curl_easy_setopt(easy, CURLOPT_TCP_KEEPIDLE, KEEPALIVE_SECONDS);
    curl_easy_setopt(easy, CURLOPT_TCP_KEEPINTVL, KEEPALIVE_SECONDS);
    curl_easy_setopt(easy, CURLOPT_SSLVERSION, (long)CURL_SSLVERSION_TLSv1_2);
    curl_easy_setopt(easy, CURLOPT_CAINFO, NULL); /* the machine's authorities are not trusted */
    curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
    curl_easy_setopt(easy, CURLOPT_KEYPASSWD, ""); /* or OpenSSL would ask at the terminal */
    for (size_t i = 0; i < PEM_COUNT; i++) {
        struct curl_blob blob = {http->pems[i].data, http->pems[i].length, CURL_BLOB_NOCOPY};
        if (blob.data)
            curl_easy_setopt(easy, blobs[i], &blob);
    }
}

struct http_transfer *http_post(struct http *http, const char *url, const json_t *body, bool stream,
                                http_done *done, void *argument)
{
    struct http_transfer *transfer = NEW(struct http_transfer);
    CURL *easy = curl_easy_init();

    *transfer = (struct http_transfer){http,   easy, json_dumps(body, JSON_COMPACT),
                                       stream, done, .argument = argument};
    INVARIANT(easy && transfer->body);
    buffer_reserve(&transfer->received, KIB);
    set_connection_options(http, easy);
    curl_easy_setopt(easy, CURLOPT_URL, url);
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, http->headers);
    curl_easy_setopt(easy, CURLOPT_POSTFIELDS, transfer->body);
    curl_easy_setopt(easy, CURLOPT_PRIVATE, transfer);
    curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, transfer->detail);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, on_data);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, transfer);
    curl_easy_setopt(easy, CURLOPT_PREREQFUNCTION, on_sending);
    curl_easy_setopt(easy, CURLOPT_PREREQDATA, transfer);
    INVARIANT(curl_multi_add_handle(http->poller->multi, easy) == CURLM_OK);
    TAILQ_INSERT_TAIL(&http->transfers, transfer, link);
    return transfer;
}

void http_cancel(struct http_transfer **place)
{
    struct http_transfer *transfer = *place;

    if (!transfer)
        return;
    *place = NULL;
    TAILQ_REMOVE(&transfer->http->transfers, transfer, link);
    curl_multi_remove_handle(transfer->http->poller->multi, transfer->easy);
    curl_easy_cleanup(transfer->easy);
    buffer_free(&transfer->received);
    free(transfer->body);
    free(transfer);
}

struct http *http_open(uv_loop_t *loop, const struct etcd_options *options,
                       bool (*enter)(void *owner), void *owner, struct error *error)
{
    /* A member that has lost its leader refuses these requests, and ends these streams. */
    static const char *const headers[] = {"Grpc-Metadata-hasleader: true",
                                          "Content-Type: application/json", "Expect:"};
    const char *paths[PEM_COUNT] = {options->ca_file, options->cert_file, options->key_file};
    struct http *http = NEW(struct http);

    *http = (struct http){poller_open(loop, deliver_all, http), .enter = enter, .owner = owner};
    TAILQ_INIT(&http->transfers);
    for (size_t i = 0; i < ARRAY_LENGTH(headers); i++)
        http->headers = curl_slist_append(http->headers, headers[i]);
    curl_multi_setopt(http->poller->multi, CURLMOPT_MAXCONNECTS, IDLE_CONNECTIONS_MAX);
    for (size_t i = 0; i < PEM_COUNT; i++) {
        if (paths[i][0] && file_read(paths[i], PEM_MAX, &http->pems[i], error) < 0) {
            http_close(http);
            return NULL;
        }
    }
    return http;
}

void http_close(struct http *http)
{
    INVARIANT(TAILQ_EMPTY(&http->transfers));
    poller_close(http->poller);
    curl_slist_free_all(http->headers);
    for (size_t i = 0; i < PEM_COUNT; i++) {
        if (http->pems[i].data)
            explicit_bzero(http->pems[i].data, http->pems[i].length);
        buffer_free(&http->pems[i]);
    }
    free(http);
}
