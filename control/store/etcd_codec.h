/*
 * The store's keys, transactions and errors as etcd's gateway writes them: bytes in base64, 64-bit
 * numbers as strings, and nothing at all for a zero or a false. Any thread.
 */
#pragma once

#include "control/store/store.h"

int64_t etcd_number(const json_t *object, const char *key);
/* A number from an answer's header, such as its "revision". */
int64_t etcd_header(const json_t *answer, const char *key);

/* Each gives a new request. The first is for every key under the prefix. */
json_t *etcd_encode_range(const char *prefix);
/* The cheapest read that a quorum must confirm. It tells the revision, and writes nothing. */
json_t *etcd_encode_barrier(const char *prefix);
json_t *etcd_encode_transaction(const char *prefix, json_t *transaction);

/* Gives the first key that could follow a key-value pair, or NULL if it has none. */
json_t *etcd_key_after(const json_t *pair);
/* Appends the store's entry for a key-value pair, unless a store cannot have such a key. */
void etcd_decode_entry(const char *prefix, const json_t *pair, bool deleted, json_t *entries);

/*
 * Takes what an http_done got, and gives the answer, borrowed. Or else it gives NULL and one of
 * HTTP's errors, one of the store's, or -EAGAIN: the member has no leader, and did nothing.
 */
json_t *etcd_decode_answer(json_t *object, const struct error *failure, struct error *error);
