/*
 * The record of what this node's MeshOS has done. It is kept as a journal of its own, of which the
 * last two segments stay, and its end is folded back in when the node starts.
 */
#include "common/heap.h"
#include "common/log.h"
#include "control/journal/segments.h"
#include "control/meshos/meshos.h"

#define VERSION 1
#define RECENT_MAX 256
#define SEGMENT_BYTES MIB
#define UNWRITTEN_MAX MIB /* while the disk is slow. Records beyond it are only in memory */

struct action_chain {
    struct meshos *meshos;
    json_t *actions;
    json_t *failures;
    struct buffer unwritten;
    bool has_warned;

    /* The pool's while it is busy. */
    bool is_busy;
    struct segments segments;
    struct order block;
    json_t *loaded;
    struct error error;
};

static void keep(json_t *recent, json_t *record)
{
    json_array_append(recent, record);
    if (json_array_size(recent) > RECENT_MAX)
        json_array_remove(recent, 0);
}

static void fold(struct action_chain *chain, json_t *record)
{
    keep(chain->actions, record);
    if (json_object_get(record, "reason"))
        keep(chain->failures, record);
}

static int read_records(struct reader block, json_t *records, struct error *error)
{
    while (block.left) {
        unsigned version = read_u8(&block);
        size_t length = read_u32(&block);
        const char *text = (const char *)read_span(&block, length);
        if (version != VERSION)
            return FAIL(error, -ENOSYS, "a record has version %u, and this release reads %d",
                        version, VERSION);
        if (block.failed || json_array_append_new(records, json_loadb(text, length, 0, NULL)) < 0)
            return FAIL(error, -EBADMSG, "a record is malformed");
    }
    return 0;
}

static void load(void *argument)
{
    struct action_chain *chain = argument;
    struct buffer block = {0};
    bool starts_segment;

    segments_rewind(&chain->segments);
    while (segments_read(&chain->segments, &block, &starts_segment, &chain->error) > 0 &&
           read_records(reader_of(block.data, block.length), chain->loaded, &chain->error) == 0)
        continue;
    buffer_free(&block);
}

static void on_loaded(void *argument)
{
    struct action_chain *chain = argument;
    json_t *record;
    size_t i;

    if (chain->error.code)
        log_warning("the action chain starts afresh: %s", chain->error.text);
    json_array_extend(chain->loaded, chain->actions);
    json_array_clear(chain->actions);
    json_array_clear(chain->failures);
    json_array_foreach(chain->loaded, i, record)
        fold(chain, record);
    json_array_clear(chain->loaded);
    chain->is_busy = false;
}

static void offload(struct action_chain *chain, void (*work)(void *), void (*done)(void *))
{
    const struct offloader *offloader = &chain->meshos->control->driver.offloader;

    chain->is_busy = true;
    chain->error.code = 0;
    offloader->run(offloader->driver, work, done, chain);
}

struct action_chain *action_chain_open(struct meshos *meshos)
{
    struct action_chain *chain = NEW(struct action_chain);

    chain->meshos = meshos;
    chain->actions = json_array();
    chain->failures = json_array();
    chain->loaded = json_array();
    chain->segments.disk = meshos->control->config->action_disk;
    offload(chain, load, on_loaded);
    return chain;
}

void action_chain_close(struct action_chain *chain)
{
    json_decref(chain->actions);
    json_decref(chain->failures);
    json_decref(chain->loaded);
    buffer_free(&chain->unwritten);
    buffer_free(&chain->block.data);
    free(chain);
}

void action_chain_record(void *owner, const struct pending_action *pending, enum verdict verdict,
                         const char *reason, uint64_t wait)
{
    static const char *const dispositions[] = {
        [VERDICT_DONE] = "dispatched", [VERDICT_FAILED] = "failed", [VERDICT_GATED] = "gated"};
    const struct meshos *meshos = owner;
    struct action_chain *chain = meshos->action_chain;
    const struct moment *time = &meshos->control->endpoint.time;
    json_t *record = action_describe(meshos->control, &pending->action);

    json_object_update_new(
        record,
        json_pack("{sI sI ss ss*}", "emitted_at_ms",
                  (json_int_t)((time->wall - (time->now - pending->emitted_at)) / MILLISECOND),
                  "at_ms", (json_int_t)(time->wall / MILLISECOND), "disposition",
                  dispositions[verdict], "reason", reason));
    if (wait)
        json_object_set_new(record, verdict == VERDICT_GATED ? "cooldown_ms" : "retry_after_ms",
                            json_integer((json_int_t)howmany(wait, MILLISECOND)));
    fold(chain, record);
    size_t length = json_dumpb(record, NULL, 0, JSON_COMPACT);
    if (chain->unwritten.length < UNWRITTEN_MAX) {
        struct writer writer = buffer_extend(&chain->unwritten, 5 + length);
        write_u8(&writer, VERSION);
        write_u32(&writer, (uint32_t)length);
        json_dumpb(record, (char *)write_span(&writer, length), length, JSON_COMPACT);
    }
    json_decref(record);
}

static void write_block(void *argument)
{
    struct action_chain *chain = argument;

    chain->block.journal.starts_segment = chain->segments.length >= SEGMENT_BYTES;
    if (segments_append(&chain->segments, &chain->block, &chain->error) == 0)
        segments_keep_last(&chain->segments, 2);
}

static void on_written(void *argument)
{
    struct action_chain *chain = argument;

    if (chain->error.code && !chain->has_warned)
        log_warning("cannot write the action chain: %s", chain->error.text);
    chain->has_warned = chain->error.code != 0;
    buffer_free(&chain->block.data);
    chain->is_busy = false;
}

void action_chain_flush(struct action_chain *chain)
{
    if (chain->is_busy || !chain->unwritten.length)
        return;
    chain->block.data = chain->unwritten;
    chain->unwritten = (struct buffer){0};
    offload(chain, write_block, on_written);
}

json_t *action_chain_recent(const struct action_chain *chain, bool failures)
{
    return json_deep_copy(failures ? chain->failures : chain->actions);
}
