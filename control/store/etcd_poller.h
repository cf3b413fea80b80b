/* Runs a libcurl multi handle on a libuv loop, which it never keeps alive. The loop's thread. */
#pragma once

#include <curl/curl.h>
#include <uv.h>

struct poller {
    uv_timer_t timer; /* first, since closing it frees the whole */
    CURLM *multi;
    void (*acted)(void *owner);
    void *owner;
};

/* `acted` is called whenever libcurl has had a turn, and from outside it. */
struct poller *poller_open(uv_loop_t *loop, void (*acted)(void *owner), void *owner);
/* The loop must run once more, to free the handles. */
void poller_close(struct poller *poller);
