#include "dataplane/daemon/scribe.h"

#include "common/heap.h"

#define ENTRY_HEADER_SIZE 5

struct block {
    struct order *report; /* NULL once the control core has it */
    struct receipt receipt;
    STAILQ_ENTRY(block) link;
};

struct scribe *scribe_create(struct host *host, uint64_t origin)
{
    struct scribe *scribe = NEW(struct scribe);

    scribe->host = host;
    scribe->key = (struct move_key){.origin = origin, .id = ++host->rounds};
    STAILQ_INIT(&scribe->blocks);
    map_put(&host->scribes, scribe->key.id, scribe);
    return scribe;
}

void scribe_destroy(struct scribe *scribe)
{
    if (!scribe)
        return;
    for (struct block *block; (block = STAILQ_FIRST(&scribe->blocks)); free(block)) {
        STAILQ_REMOVE_HEAD(&scribe->blocks, link);
        if (block->report)
            order_destroy(block->report);
    }
    timer_stop(&scribe->host->timers, &scribe->flush);
    map_remove(&scribe->host->scribes, scribe->key.id);
    buffer_free(&scribe->spare);
    free(scribe);
}

static void close_block(struct scribe *scribe)
{
    if (scribe->open)
        scribe->open->receipt = scribe->receipt;
    scribe->open = NULL;
}

static void flush(struct timer *timer)
{
    struct scribe *scribe = CONTAINER_OF(timer, struct scribe, flush);
    struct block *block = STAILQ_FIRST(&scribe->blocks);

    if (!block || scribe->writing)
        return;
    if (block == scribe->open)
        close_block(scribe);
    scribe->writing = true;
    host_report(scribe->host, block->report);
    block->report = NULL;
}

static void open_block(struct scribe *scribe)
{
    struct block *block = NEW(struct block);

    close_block(scribe);
    block->report = order_create(REPORT_JOURNAL, scribe->host->worker);
    block->report->key = scribe->key;
    block->report->journal.starts_afresh = !scribe->continues;
    block->report->data = scribe->spare;
    scribe->spare = (struct buffer){0};
    scribe->continues = true;
    scribe->open = block;
    STAILQ_INSERT_TAIL(&scribe->blocks, block, link);
    timer_start(&scribe->host->timers, &scribe->flush, scribe->host->time.now, flush);
}

static bool begins_whole(enum follow_message type, const struct writer *head, const void *tail,
                         size_t tail_length)
{
    struct reader body = head ? reader_of(head->start, head->length) : reader_of(tail, tail_length);
    struct sync_begin begin;

    return type == FOLLOW_BEGIN && sync_begin_read(&body, &begin) && begin.type != SYNC_CHANGES;
}

void scribe_add(struct scribe *scribe, enum follow_message type, const struct writer *head,
                const void *tail, size_t tail_length)
{
    size_t length = (head ? head->length : 0) + tail_length;
    bool whole = begins_whole(type, head, tail, tail_length);

    if (whole || !scribe->open ||
        scribe->open->report->data.length + ENTRY_HEADER_SIZE + length > JOURNAL_BLOCK_MAX)
        open_block(scribe);
    struct order *report = scribe->open->report;
    struct writer writer = buffer_extend(&report->data, ENTRY_HEADER_SIZE + length);
    write_u8(&writer, (uint8_t)type);
    write_u32(&writer, (uint32_t)length);
    if (head)
        write_bytes(&writer, head->start, head->length);
    write_bytes(&writer, tail, tail_length);

    scribe->since_whole += length;
    report->journal.starts_segment |= whole;
    if (type == FOLLOW_BEGIN)
        scribe->in_whole = whole;
    if (type == FOLLOW_END && scribe->in_whole) {
        report->journal.ends_whole = true;
        scribe->since_whole = 0;
    }
}

void scribe_on_written(struct host *host, struct order *order)
{
    struct scribe *scribe = map_get(&host->scribes, order->key.id);

    if (!scribe)
        return;
    struct block *block = STAILQ_FIRST(&scribe->blocks);
    struct receipt receipt = block->receipt;
    STAILQ_REMOVE_HEAD(&scribe->blocks, link);
    free(block);
    /* Under load the memory goes round, since fresh pages cost more than the copy into them. */
    if (!STAILQ_EMPTY(&scribe->blocks) && !scribe->spare.data) {
        scribe->spare = (struct buffer){order->data.data, 0, order->data.capacity};
        order->data = (struct buffer){0};
    }
    scribe->writing = false;
    flush(&scribe->flush);
    scribe->written(scribe->owner, &receipt);
}

bool entry_read(struct reader *block, enum follow_message *type, struct reader *body)
{
    if (!block->left)
        return false;
    *type = (enum follow_message)read_u8(block);
    size_t length = read_u32(block);
    *body = reader_of(read_span(block, length), length);
    return !block->failed;
}
