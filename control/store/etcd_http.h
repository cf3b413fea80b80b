/*
 * Posts JSON over HTTP, with libcurl on a libuv loop. It knows nothing of etcd's methods, and has
 * no timeouts: its user cancels what takes too long. The loop's thread.
 */
#pragma once

#include "control/store/etcd.h"

#define HTTP_ANSWER_MAX (8 * MIB) /* of a whole answer, or of one line of a stream */

struct http_transfer;
struct uv_loop_s;

/*
 * Gets exactly one of a borrowed JSON object, whatever the HTTP status, and an error:
 *   -EHOSTUNREACH  nothing was sent
 *   -EKEYREJECTED  one side refused the other's certificate
 *   -EMSGSIZE      the answer was too large
 *   -ENOTCONN      anything else, after which the request may have taken effect
 * The transfer is gone by then, unless it is a stream that has brought an object.
 */
typedef call_done http_done;

/*
 * Reads the TLS files, so that no later call waits for a disk. `enter` is called before any
 * callback, and may forbid it. Transfers do not keep the loop running.
 */
struct http *http_open(struct uv_loop_s *loop, const struct etcd_options *options,
                       bool (*enter)(void *owner), void *owner, struct error *error);
/* No transfer may be left. The loop must run once more, to free the handles. */
void http_close(struct http *http);

/* Never calls back from here, and never sends a request twice. A stream has an object a line. */
struct http_transfer *http_post(struct http *http, const char *url, const json_t *body, bool stream,
                                http_done *done, void *argument);
/* Calls nobody back, and clears `*transfer`, which may be NULL. */
void http_cancel(struct http_transfer **transfer);
