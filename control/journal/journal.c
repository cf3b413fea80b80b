#include "control/journal/journal.h"

#include "common/heap.h"
#include "common/log.h"
#include "common/text.h"
#include "control/job.h"
#include "control/journal/segments.h"

#define RECALL_BYTES MIB /* that one order carries, unless a block is larger */

enum task {
    TASK_NONE,
    TASK_REMOVE,
    TASK_WRITE,
    TASK_READ,
};

struct journal {
    struct control *control;
    uint64_t origin;
    unsigned worker;
    char name[NAME_SIZE];
    bool is_wanted;
    bool must_remove;
    bool must_rewind;
    bool is_recalling;
    bool has_failed; /* to write, and waits to try again */
    struct error problem;
    STAILQ_HEAD(, order) blocks;
    SLIST_ENTRY(journal) link; /* the daemon's others, on other workers */

    /* The pool's, or the worker's, while there is a task. */
    enum task task;
    struct segments segments;
    struct order *order;
    bool rewinds;
    struct error error;
};

static struct journal *find(const struct control *control, uint64_t origin, unsigned worker)
{
    struct journal *journal = map_get(&control->journals, origin);

    while (journal && journal->worker != worker)
        journal = SLIST_NEXT(journal, link);
    return journal;
}

static struct journal *obtain(struct control *control, uint64_t origin, unsigned worker)
{
    struct journal *journal = find(control, origin, worker);

    if (journal)
        return journal;
    journal = NEW(struct journal);
    journal->control = control;
    journal->origin = origin;
    journal->worker = worker;
    journal->segments =
        (struct segments){control->config->journal_disk, .last = {origin, worker, 0}};
    STAILQ_INIT(&journal->blocks);
    SLIST_NEXT(journal, link) = map_get(&control->journals, origin);
    map_put(&control->journals, origin, journal);
    return journal;
}

static void drop_blocks(struct journal *journal)
{
    for (struct order *block; (block = STAILQ_FIRST(&journal->blocks)); order_destroy(block))
        STAILQ_REMOVE_HEAD(&journal->blocks, link);
    journal->has_failed = false;
}

static void destroy(struct journal *journal)
{
    struct map *journals = &journal->control->journals;
    struct journal *first = map_remove(journals, journal->origin);
    struct journal **place = &first;

    while (*place != journal)
        place = &SLIST_NEXT(*place, link);
    *place = SLIST_NEXT(journal, link);
    if (first)
        map_put(journals, journal->origin, first);
    drop_blocks(journal);
    free(journal);
}

void journals_free(struct control *control)
{
    MAP_FOREACH(struct journal, first, &control->journals) {
        for (struct journal *journal = first, *next; journal; journal = next) {
            next = SLIST_NEXT(journal, link);
            drop_blocks(journal);
            if (journal->order)
                order_destroy(journal->order);
            free(journal);
        }
    }
    map_free(&control->journals);
    json_decref(control->stray_journals);
}

static void read_blocks(struct journal *journal)
{
    struct order *order = journal->order;
    struct buffer block = {0};
    bool starts_segment = false;
    int status = 1;

    if (journal->rewinds)
        segments_rewind(&journal->segments);
    while (order->data.length < RECALL_BYTES &&
           (status = segments_read(&journal->segments, &block, &starts_segment, &journal->error)) >
               0) {
        buffer_append(&order->data, block.data, block.length);
        order->recall.starts_segment |= starts_segment;
    }
    order->recall.is_last = status <= 0;
    order->recall.is_damaged = status < 0;
    buffer_free(&block);
}

static void work(void *argument)
{
    struct journal *journal = argument;

    journal->error.code = 0;
    if (journal->task == TASK_REMOVE)
        segments_remove(&journal->segments);
    else if (journal->task == TASK_WRITE)
        segments_append(&journal->segments, journal->order, &journal->error);
    else
        read_blocks(journal);
}

static void step(struct journal *journal);

static void note_damage(struct journal *journal, const struct error *cause)
{
    error_format(&journal->problem, -EBADMSG, "its journal on node '%s' cannot be replayed: %s",
                 control_name(journal->control), cause->text);
    log_error("'%s': %s", journal->name, journal->problem.text);
    journal->control->counters.journals_damaged++;
}

static void on_recalled(struct order *order)
{
    struct journal *journal = order->argument;

    journal->task = TASK_NONE;
    if (!journal->must_rewind && journal->is_recalling && order->error.code) {
        struct order *end = order_about(ORDER_RECALL, order->worker, &order->key);
        end->recall.is_last = end->recall.is_damaged = true;
        control_order(journal->control, end);
        note_damage(journal, &order->error);
    }
    if (!journal->must_rewind && (order->recall.is_last || order->error.code))
        journal->is_recalling = false;
    control_review_soon(journal->control);
    step(journal);
}

static void on_written(struct journal *journal, struct order *block)
{
    if (!journal->error.code) {
        journal->problem.code = 0;
        journal->control->counters.journal_commits++;
        block->type = ORDER_JOURNAL_WRITTEN;
        control_order(journal->control, block);
        return;
    }
    if (journal->problem.code != -EIO)
        log_warning("'%s' waits for its journal: %s", journal->name, journal->error.text);
    error_format(&journal->problem, -EIO, "it waits for its journal on node '%s': %s",
                 control_name(journal->control), journal->error.text);
    STAILQ_INSERT_HEAD(&journal->blocks, block, link);
    journal->has_failed = true;
}

static void on_worked(void *argument)
{
    struct journal *journal = argument;
    struct order *order = journal->order;

    journal->order = NULL;
    if (journal->task == TASK_READ && journal->is_recalling && !journal->must_rewind) {
        if (order->recall.is_damaged)
            note_damage(journal, &journal->error);
        order->done = on_recalled;
        order->argument = journal;
        control_order(journal->control, order);
        return;
    }
    if (journal->task == TASK_WRITE && journal->is_wanted && !journal->must_remove)
        on_written(journal, order);
    else if (order)
        order_destroy(order);
    journal->task = TASK_NONE;
    step(journal);
}

static void step(struct journal *journal)
{
    const struct offloader *offloader = &journal->control->driver.offloader;

    if (journal->task != TASK_NONE)
        return;
    if (journal->has_failed && journal->is_recalling)
        drop_blocks(journal); /* whoever sent them has gone */
    if (journal->must_remove) {
        journal->must_remove = false;
        journal->task = TASK_REMOVE;
    } else if (!STAILQ_EMPTY(&journal->blocks) && !journal->has_failed) {
        journal->order = STAILQ_FIRST(&journal->blocks);
        STAILQ_REMOVE_HEAD(&journal->blocks, link);
        journal->task = TASK_WRITE;
    } else if (journal->is_recalling) {
        journal->order = order_about(ORDER_RECALL, journal->worker,
                                     &(struct move_key){.origin = journal->origin});
        journal->rewinds = journal->must_rewind;
        journal->must_rewind = false;
        journal->task = TASK_READ;
    }
    if (journal->task != TASK_NONE)
        offloader->run(offloader->driver, work, on_worked, journal);
    else if (!journal->is_wanted)
        destroy(journal);
}

void journal_on_block(struct control *control, struct order *report)
{
    struct journal *journal = find(control, report->key.origin, report->worker);

    if (!journal || !journal->is_wanted)
        return;
    struct order *block = order_about(REPORT_JOURNAL, report->worker, &report->key);
    block->journal = report->journal;
    block->data = report->data;
    report->data = (struct buffer){0};
    if (block->journal.starts_afresh)
        drop_blocks(journal);
    STAILQ_INSERT_TAIL(&journal->blocks, block, link);
    step(journal);
}

void journal_recall(struct control *control, uint64_t origin, unsigned worker)
{
    struct journal *journal = find(control, origin, worker);

    journal->is_recalling = journal->must_rewind = true;
    journal->problem.code = 0;
    step(journal);
}

void journal_stop_recall(struct control *control, uint64_t origin, unsigned worker)
{
    struct journal *journal = find(control, origin, worker);

    if (journal)
        journal->is_recalling = false;
}

const char *journal_problem(const struct control *control, uint64_t origin, unsigned worker)
{
    const struct journal *journal = find(control, origin, worker);

    return journal && journal->problem.code ? journal->problem.text : NULL;
}

void journals_retry(struct control *control)
{
    MAP_FOREACH(struct journal, first, &control->journals) {
        for (struct journal *journal = first; journal; journal = SLIST_NEXT(journal, link)) {
            if (!journal->has_failed)
                continue;
            journal->has_failed = false;
            step(journal);
        }
    }
}

/* The workers of this node that have a part in it, as a set. */
static uint64_t workers_with_part(const struct control *control, const struct daemon_record *record)
{
    uint64_t workers = 0;

    if (!record || record->ack != ACK_DURABLE)
        return 0;
    const struct standby_record *standby = record_standby_on(record, control->node_id);
    if (standby)
        workers |= UINT64_C(1) << standby->seat.worker;
    if (record->seat.node_id == control->node_id)
        workers |= UINT64_C(1) << record->seat.worker;
    if (record->move.id && record->move.target.node_id == control->node_id)
        workers |= UINT64_C(1) << record->move.target.worker;
    return workers;
}

static void retire(struct journal *journal, bool removes)
{
    drop_blocks(journal);
    journal->is_wanted = journal->is_recalling = false;
    journal->must_remove = removes;
    step(journal);
}

void journals_reconcile(struct control *control, uint64_t origin,
                        const struct daemon_record *record)
{
    uint64_t workers = workers_with_part(control, record);

    for (struct journal *journal = map_get(&control->journals, origin), *next; journal;
         journal = next) {
        next = SLIST_NEXT(journal, link);
        /* A record that nobody was seen to delete may come back, from a backup. */
        if (journal->is_wanted && !(workers >> journal->worker & 1))
            retire(journal, record || !control->has_unseen_deletions);
    }
    for (; workers; workers &= workers - 1) {
        struct journal *journal = obtain(control, origin, (unsigned)__builtin_ctzll(workers));
        journal->is_wanted = true;
        TEXT_COPY(journal->name, record->name);
    }
}

static void list_files(struct job *job)
{
    struct journal_disk *disk = job->control->config->journal_disk;

    disk->list(disk, job->state);
}

static void on_listed(struct job *job)
{
    struct control *control = job->control;
    const struct buffer *names = job->state;
    json_t *strays = json_object();

    for (size_t i = 0; i < names->length / sizeof(struct segment_name); i++) {
        const struct segment_name *name = (const struct segment_name *)names->data + i;
        struct id_text origin = text_from_id(name->origin);
        json_int_t sweeps =
            json_integer_value(json_object_get(control->stray_journals, origin.text));
        if (find(control, name->origin, (unsigned)name->worker))
            continue;
        if (directory_daemon(&control->directory, name->origin) || sweeps >= job->tries)
            retire(obtain(control, name->origin, (unsigned)name->worker), true);
        else
            json_object_set_new(strays, origin.text, json_integer(sweeps + 1));
    }
    json_decref(control->stray_journals);
    control->stray_journals = strays;
    job_drop(job);
}

void journals_sweep(struct control *control, unsigned sweeps)
{
    struct job *job = job_create_with_buffer(control);

    job->tries = sweeps;
    job_offload(job, list_files, on_listed);
}
