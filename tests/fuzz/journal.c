/*
 * A journal's segments, and the two things that they hold: a standby's entries, which are recalled
 * and woken, and the action chain. Blocks are written by production code, so their sums are right.
 *
 *   m  an entry's type and body, added to the block    a  an action's JSON, likewise
 *   r  bytes, added as they are                        b  writes the block. A byte has its flags
 *   d  damage: a u16 place, and bytes to put there     t  cuts the last segment at a u16 place
 */
#include "control/journal/segments.h"
#include "control/meshos/meshos.h"
#include "dataplane/transport/following.h"
#include "tests/fuzz/recital.h"
#include "tests/fuzz/stage.h"
#include "tests/fuzz/target.h"
#include "tests/sim/journal_disk.h"

enum block_flags {
    STARTS_SEGMENT = 1,
    ENDS_WHOLE = 2,
    HARMS_FIRST = 1, /* in a damage's first byte: the oldest segment, and not the last */
};

static struct {
    struct journal_files files;
    struct segments segments;
    struct order block;
    struct buffer written;
    bool has_actions;
    bool is_complete; /* nothing that was written has been damaged or removed */
    struct error error;
} rig;

static void begin(void)
{
    memset(&rig, 0, sizeof(rig));
    journal_files_init(&rig.files);
    rig.segments.disk = &rig.files.disk;
    rig.is_complete = true;
}

static void write_block(unsigned flags)
{
    if (!rig.block.data.length)
        return;
    rig.block.journal.starts_segment = flags & STARTS_SEGMENT;
    rig.block.journal.ends_whole = flags & ENDS_WHOLE;
    rig.is_complete &= !(flags & ENDS_WHOLE);
    INVARIANT(segments_append(&rig.segments, &rig.block, &rig.error) == 0);
    buffer_append(&rig.written, rig.block.data.data, rig.block.data.length);
    rig.block.data.length = 0;
}

static void add_entry(uint8_t type, struct reader body)
{
    struct writer entry = buffer_extend(&rig.block.data, 5 + body.left);

    write_u8(&entry, type);
    write_u32(&entry, (uint32_t)body.left);
    write_bytes(&entry, body.at, body.left);
}

static void damage(struct reader body, bool cuts)
{
    struct journal_disk *disk = &rig.files.disk;
    struct segment_name name = rig.segments.last;
    struct buffer file = {0};

    name.number = read_u8(&body) & HARMS_FIRST ? rig.segments.first : name.number;
    if (!name.number)
        return;
    INVARIANT(disk->read(disk, &name, 0, SIZE_MAX, &file, &rig.error) == 0);
    size_t place = read_u16(&body) % (file.length + 1);
    read_bytes(&body, file.data + place, MIN(body.left, file.length - place));
    disk->cut(disk, &name, 0, &rig.error);
    disk->write(disk, &name, 0, file.data, cuts ? place : file.length, &rig.error);
    if (name.number == rig.segments.last.number && cuts)
        rig.segments.length = place;
    rig.is_complete = false;
    buffer_free(&file);
}

static void step(char letter, struct reader body)
{
    if (letter == 'm') {
        uint8_t type = read_u8(&body);
        add_entry(type, body);
    } else if (letter == 'a') {
        add_entry(1, body);
        rig.has_actions = true;
    } else if (letter == 'r') {
        buffer_append(&rig.block.data, body.at, body.left);
    } else if (letter == 'b') {
        write_block(read_u8(&body));
    } else if (letter == 'd' || letter == 't') {
        damage(body, letter == 't');
    }
}

/* As the control core does, it stops at a block that the worker refuses. */
static bool recall(void)
{
    struct segments reading = {.disk = &rig.files.disk};
    struct buffer all = {0};
    int status = 1;

    stage_open(ACK_DURABLE);
    stage_stand_by();
    segments_rewind(&reading);
    while (status > 0 && !stage.refusals) {
        struct order order = {0};
        status = segments_read(&reading, &order.data, &order.recall.starts_segment, &rig.error);
        order.data.length = status > 0 ? order.data.length : 0;
        /* Whatever the damage, it gives only blocks that were written. */
        INVARIANT(!order.data.length ||
                  memmem(rig.written.data, rig.written.length, order.data.data, order.data.length));
        buffer_append(&all, order.data.data, order.data.length);
        order.recall.is_last = status <= 0;
        order.recall.is_damaged = status < 0;
        stage_obey(ORDER_RECALL, order);
        stage_wait(1);
    }
    INVARIANT(!rig.is_complete || stage.refusals ||
              (status == 0 && all.length == rig.written.length));
    buffer_free(&all);
    stage_promote();
    bool has_run = stage_exercise();
    return stage_close() && has_run;
}

static void run_at_once(void *driver, void (*work)(void *), void (*done)(void *), void *argument)
{
    work(argument);
    done(argument);
}

static bool load_actions(void)
{
    static struct control_config config = {.action_disk = &rig.files.disk};
    static struct control control = {.config = &config, .driver.offloader.run = run_at_once};
    static struct meshos meshos = {.control = &control};
    struct action_chain *chain = action_chain_open(&meshos);
    json_t *recent = action_chain_recent(chain, true);
    bool has_any = json_array_size(recent) > 0;

    json_decref(recent);
    action_chain_close(chain);
    return has_any;
}

static bool end(void)
{
    write_block(0);
    bool made_sense = rig.has_actions ? load_actions() : recall();
    journal_files_free(&rig.files);
    buffer_free(&rig.block.data);
    buffer_free(&rig.written);
    return made_sense;
}

static void sow(seed_sink *sink)
{
    struct step steps[STEPS_MAX];
    struct buffer feed = {0};
    struct buffer seed = {0};

    recite_following(&feed);
    size_t count = steps_split(feed.data, feed.length, steps);
    for (size_t i = 0; i < count; i++) {
        uint8_t type = steps[i].body.at[0];
        if (type >= FOLLOW_RESUME)
            step_add(&seed, 'm', steps[i].body.at, steps[i].body.left);
        if (type == FOLLOW_END)
            STEP_ADD_BYTES(&seed, 'b', STARTS_SEGMENT);
    }
    sink(&seed);
    step_add(&seed, 'm', (uint8_t[17]){FOLLOW_RESUME, 1, [9] = 8}, 17);
    step_begin(&seed, 'b');
    STEP_ADD_BYTES(&seed, 't', 0, 0xff, 0x02);
    seed_finish(&seed, sink);

    step_add_text(&seed, 'a',
                  "{\"action\":\"pull\",\"disposition\":\"failed\",\"reason\":\"full\"}");
    step_begin(&seed, 'b');
    STEP_ADD_BYTES(&seed, 'd', 0, 110, 0, 0xff);
    seed_finish(&seed, sink);
    buffer_free(&feed);
}

const struct target journal_target = {"journal", begin, step, end, .sow = sow};
