/*
 * The store's back end on etcd 3.4 or later, through its JSON gateway. The control core's
 * thread.
 */
#pragma once

#include <linux/limits.h>

#include "common/clock.h"
#include "common/timers.h"
#include "control/store/store.h"

#define ETCD_URLS_MAX 16
#define ETCD_URL_SIZE 280
#define ETCD_PREFIX_SIZE 128
#define ETCD_PREFIX_DEFAULT "meshplane/"

struct etcd_options {
    unsigned url_count;
    char urls[ETCD_URLS_MAX][ETCD_URL_SIZE]; /* "https://HOST:PORT" */
    char prefix[ETCD_PREFIX_SIZE];           /* ends with a slash, or is empty for the default */
    char ca_file[PATH_MAX];                  /* each of these may be empty */
    char cert_file[PATH_MAX];
    char key_file[PATH_MAX];
};

struct http;

/* Borrows all but the watcher. `time` must be current whenever `http` or a timer calls back. */
struct store *etcd_store_create(const struct etcd_options *options, struct http *http,
                                struct timers *timers, const struct moment *time,
                                const struct store_watcher *watcher);
/* Whether a request has yet to reach etcd, or to be answered. */
bool etcd_store_is_busy(struct store *store);
