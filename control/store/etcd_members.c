/*
 * Chooses the member to use, and notices when it fails. See etcd_state.h.
 *
 * A probe is a read that a quorum must confirm, so a member that is dead, hung or cut off fails it.
 * A search probes every member at once and takes the first to answer, so none delays another.
 */
#include "common/log.h"
#include "control/store/etcd_state.h"

#define BEAT_INTERVAL (500 * MILLISECOND)
#define BEAT_TIMEOUT SECOND
#define SEEK_DELAY (20 * MILLISECOND) /* so that a fault which every member shares cannot spin */
#define SEEK_RETRY (200 * MILLISECOND)
#define SEEK_TIMEOUT (3 * SECOND) /* longer than a beat's, since it includes a TLS handshake */
#define OUTAGE_GRACE (2 * SECOND) /* for an election, while requests wait */

static void probe(struct timer *timer);

static bool is_in_use(const struct etcd_member *member)
{
    return member->etcd->state != ETCD_SEEKING && member->etcd->member == member;
}

static void describe_outage(const struct etcd *etcd, struct error *error)
{
    bool rejected = true;

    *error = (struct error){0};
    for (unsigned i = 0; i < etcd->member_count; i++) {
        const struct etcd_member *member = &etcd->members[i];
        const char *why = member->failure.code                            ? member->failure.text
                          : member == etcd->member && etcd->left_for.code ? etcd->left_for.text
                                                                          : "no answer";
        rejected &= member->failure.code == -EKEYREJECTED;
        error_format(error, rejected ? -EKEYREJECTED : -ENOTCONN, "%s%s %s: %s", error->text,
                     i ? ";" : "etcd at", member->url, why);
    }
}

static void lose(struct timer *timer)
{
    struct etcd *etcd = CONTAINER_OF(timer, struct etcd, outage);
    struct error error;

    timer_stop(etcd->timers, timer);
    if (etcd->state == ETCD_LISTING)
        error_format(&error, -ENOTCONN, "this node is still reading it from etcd at %s",
                     etcd->member->url);
    else
        describe_outage(etcd, &error);
    store_lose(&etcd->store, &error);
    error.code = -ENOTCONN;
    etcd_requests_end(etcd, &error);
}

/* A member that only lacks a leader may well have one in a moment. */
static bool is_hopeless(const struct etcd *etcd)
{
    for (unsigned i = 0; i < etcd->member_count; i++) {
        int code = etcd->members[i].failure.code;
        if (code != -EHOSTUNREACH && code != -EKEYREJECTED)
            return false;
    }
    return true;
}

static void fail(struct etcd_member *member, const struct error *error)
{
    struct etcd *etcd = member->etcd;

    if (is_in_use(member)) {
        etcd_leave(etcd, error);
        return;
    }
    http_cancel(&member->probe);
    member->failure = *error;
    etcd_after(etcd, &member->timer, SEEK_RETRY, probe);
    /* After the grace, each failure keeps the reason for the outage up to date. */
    if (is_hopeless(etcd) || !timer_is_running(&etcd->outage))
        lose(&etcd->outage);
}

static void on_silence(struct timer *timer)
{
    struct error error;

    error_format(&error, -ETIMEDOUT, "no answer");
    fail(CONTAINER_OF(timer, struct etcd_member, timer), &error);
}

/* Epochs are safe only while the store's history runs forward. */
static int check_history(struct etcd *etcd, const json_t *answer, struct error *error)
{
    int64_t cluster_id = etcd_header(answer, "cluster_id");

    if (etcd->cluster_id && cluster_id != etcd->cluster_id)
        return FAIL(error, -ESTALE,
                    "it is of another etcd cluster than this node has used: correct the URLs, or "
                    "restart the node if etcd was replaced");
    etcd->cluster_id = cluster_id;
    /* This is remembered, since new writes may soon take it past the old revision. */
    etcd->rewound |= etcd_header(answer, "revision") < etcd->watch.seen.revision;
    if (etcd->rewound)
        return FAIL(error, -ESTALE,
                    "it has lost changes that this node has seen, as after a restore from a "
                    "snapshot: restart the node");
    return 0;
}

static void choose(struct etcd_member *member, int64_t term)
{
    struct etcd *etcd = member->etcd;

    if (member != etcd->member)
        log_info("using etcd at %s", member->url);
    etcd->view += member != etcd->member || term != etcd->term;
    etcd->member = member;
    etcd->term = term;
    etcd_members_stop(etcd);
    etcd_after(etcd, &member->timer, BEAT_INTERVAL, probe);
    etcd_watch_start(etcd);
    etcd_requests_abandon(etcd);
}

/* What was passed to a leader that has gone is never answered. It gets one beat to show if so. */
static void beat(struct etcd_member *member, int64_t term)
{
    struct etcd *etcd = member->etcd;

    etcd_after(etcd, &member->timer, BEAT_INTERVAL, probe);
    etcd_requests_abandon(etcd);
    etcd->view += term != etcd->term;
    etcd->term = term;
}

static void on_probed(void *argument, json_t *object, const struct error *failure)
{
    struct etcd_member *member = argument;
    struct error error;
    const json_t *answer = etcd_decode_answer(object, failure, &error);

    member->probe = NULL;
    if (answer && is_in_use(member))
        beat(member, etcd_header(answer, "raft_term"));
    else if (answer && check_history(member->etcd, answer, &error) == 0)
        choose(member, etcd_header(answer, "raft_term"));
    else
        fail(member, &error);
}

static void probe(struct timer *timer)
{
    struct etcd_member *member = CONTAINER_OF(timer, struct etcd_member, timer);
    struct etcd *etcd = member->etcd;

    member->probe =
        etcd_post(member, "kv/range", etcd_encode_barrier(etcd->prefix), on_probed, member);
    etcd_after(etcd, timer, is_in_use(member) ? BEAT_TIMEOUT : SEEK_TIMEOUT, on_silence);
}

void etcd_seek(struct etcd *etcd)
{
    etcd->state = ETCD_SEEKING;
    etcd_members_stop(etcd);
    /* The member that was left starts last, so it is chosen again only if no other is better. */
    for (unsigned i = 0; i < etcd->member_count; i++) {
        struct etcd_member *member = &etcd->members[i];
        etcd_after(etcd, &member->timer, member == etcd->member ? SEEK_RETRY : SEEK_DELAY, probe);
    }
    if (!timer_is_running(&etcd->outage))
        etcd_after(etcd, &etcd->outage, OUTAGE_GRACE, lose);
}

void etcd_leave(struct etcd *etcd, const struct error *why)
{
    if (etcd->state == ETCD_SEEKING)
        return;
    log_at(etcd->state == ETCD_WATCHING ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG,
           "leaving etcd at %s: %s", etcd->member->url, why->text);
    etcd->left_for = *why;
    etcd_watch_stop(etcd);
    etcd_seek(etcd);
}

void etcd_members_stop(struct etcd *etcd)
{
    for (unsigned i = 0; i < etcd->member_count; i++) {
        http_cancel(&etcd->members[i].probe);
        timer_stop(etcd->timers, &etcd->members[i].timer);
        etcd->members[i].failure.code = 0;
    }
}
