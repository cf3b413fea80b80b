#include "control/store/etcd_poller.h"

#include "common/heap.h"

static void act(struct poller *poller, curl_socket_t socket, int events)
{
    int running;

    curl_multi_socket_action(poller->multi, socket, events, &running);
    poller->acted(poller->owner);
}

static void on_timer(uv_timer_t *timer)
{
    act(timer->data, CURL_SOCKET_TIMEOUT, 0);
}

static int set_timer(CURLM *multi, long timeout_ms, void *argument)
{
    uv_timer_t *timer = &((struct poller *)argument)->timer;

    return timeout_ms < 0 ? uv_timer_stop(timer)
                          : uv_timer_start(timer, on_timer, (uint64_t)timeout_ms, 0);
}

static void on_socket(uv_poll_t *poll, int status, int events)
{
    uv_os_fd_t socket = -1;

    uv_fileno((uv_handle_t *)poll, &socket);
    /* What came before an error is still to be read, and may say why. */
    if (status < 0)
        events = UV_READABLE | UV_WRITABLE;
    act(poll->data, socket,
        (events & UV_READABLE ? CURL_CSELECT_IN : 0) |
            (events & UV_WRITABLE ? CURL_CSELECT_OUT : 0));
}

static void free_handle(uv_handle_t *handle)
{
    free(handle);
}

static int watch_socket(CURL *easy, curl_socket_t socket, int what, void *argument, void *handle)
{
    struct poller *poller = argument;
    uv_poll_t *poll = handle;

    if (what == CURL_POLL_REMOVE) {
        if (poll)
            uv_close(handle, free_handle);
        return 0;
    }
    if (!poll) {
        poll = NEW(uv_poll_t);
        INVARIANT(uv_poll_init_socket(poller->timer.loop, poll, socket) == 0);
        uv_unref((uv_handle_t *)poll);
        poll->data = poller;
        curl_multi_assign(poller->multi, socket, poll);
    }
    return uv_poll_start(
        poll, (what & CURL_POLL_IN ? UV_READABLE : 0) | (what & CURL_POLL_OUT ? UV_WRITABLE : 0),
        on_socket);
}

struct poller *poller_open(uv_loop_t *loop, void (*acted)(void *owner), void *owner)
{
    struct poller *poller = NEW(struct poller);

    INVARIANT(curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK);
    *poller = (struct poller){.multi = curl_multi_init(), .acted = acted, .owner = owner};
    INVARIANT(poller->multi);
    uv_timer_init(loop, &poller->timer);
    uv_unref((uv_handle_t *)&poller->timer);
    poller->timer.data = poller;
    curl_multi_setopt(poller->multi, CURLMOPT_SOCKETFUNCTION, watch_socket);
    curl_multi_setopt(poller->multi, CURLMOPT_SOCKETDATA, poller);
    curl_multi_setopt(poller->multi, CURLMOPT_TIMERFUNCTION, set_timer);
    curl_multi_setopt(poller->multi, CURLMOPT_TIMERDATA, poller);
    return poller;
}

void poller_close(struct poller *poller)
{
    curl_multi_cleanup(poller->multi);
    curl_global_cleanup();
    uv_close((uv_handle_t *)&poller->timer, free_handle);
}
