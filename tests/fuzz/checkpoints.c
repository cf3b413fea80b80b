/*
 * What is brought back from files: checkpoints, lineages and backups of the store. A daemon that
 * has been restored is then run.
 *
 *   l  a layer: its frames    s  a layer's snapshot, which is packed into a frame
 *   m  a manifest, which is put in a checkpoint file with the layers so far
 *   F  a checkpoint file      g  a lineage, or a continuity proof
 *   B  a backup               b  a backup's entries, which get their header and digest
 */
#include <sys/mman.h>
#include <unistd.h>

#include "apps/meshctl/checkpoint_file.h"
#include "apps/meshctl/store_file.h"
#include "control/checkpoints/frame.h"
#include "control/groups/lineage.h"
#include "tests/fuzz/stage.h"
#include "tests/fuzz/target.h"

static struct {
    struct buffer layers;
    bool is_restoring;
    bool has_read;
    struct error error;
} rig;

static struct file_draft scratch;

static void begin(void)
{
    if (!scratch.path) {
        scratch.fd = memfd_create("input", MFD_CLOEXEC);
        scratch.path = scratch.temporary;
        snprintf(scratch.temporary, sizeof(scratch.temporary), "/proc/self/fd/%d", scratch.fd);
    }
    memset(&rig, 0, sizeof(rig));
    stage_open(ACK_PROCESSED);
}

static void scratch_replace(const void *data, size_t length)
{
    INVARIANT(ftruncate(scratch.fd, 0) == 0 && lseek(scratch.fd, 0, SEEK_SET) == 0 &&
              file_write_all(scratch.fd, data, length));
}

/* Each layer ends when the next begins, so that the last can end the checkpoint. */
static void take_layer(struct reader frames)
{
    buffer_append(&rig.layers, frames.at, frames.left);
    if (rig.is_restoring)
        stage_obey(ORDER_RESTORE, (struct order){.restore.ends_layer = true});
    else
        stage_obey(ORDER_SPAWN, (struct order){.daemon = {stage.spec, .has_checkpoint = true}});
    rig.is_restoring = true;
    while (frames.left && !rig.error.code) {
        struct order order = {0};
        if (frame_unpack(&frames, &order.data, &rig.error) < 0)
            order.data.length = 0;
        stage_obey(ORDER_RESTORE, order);
    }
}

static void take_snapshot(struct reader body)
{
    /* Compressing would cost far more than all the rest. */
    struct frame_writer writer = {.skip = 1};

    frame_pack(&writer, &(struct buffer){(uint8_t *)body.at, body.left, body.left});
    take_layer(reader_of(writer.frame.data, writer.frame.length));
    buffer_free(&writer.frame);
}

static void open_file(void)
{
    struct checkpoint_file file;

    if (checkpoint_file_open(&file, scratch.path, &rig.error) == 0) {
        json_decref(manifest_describe(&file.manifest));
        json_decref(manifest_digests(&file.manifest));
        rig.has_read = true;
    }
    checkpoint_file_close(&file);
}

static void take_manifest(const json_t *signed_form)
{
    struct manifest manifest;

    manifest_verify(signed_form, stage.identity.public_key, &manifest, &rig.error);
    manifest_free(&manifest);
    scratch_replace(NULL, 0);
    INVARIANT(checkpoint_file_begin(&scratch, signed_form, &rig.error) == 0 &&
              file_write_all(scratch.fd, rig.layers.data, rig.layers.length));
    open_file();
}

static void take_lineage(const json_t *json)
{
    const uint8_t *key = stage.identity.public_key;
    struct continuity proof;
    uint64_t sentinel;

    rig.has_read = (json_is_array(json) ? lineage_verify(json, key, &sentinel, &rig.error)
                                        : continuity_verify(json, key, &proof, &rig.error)) == 0;
}

static void load_backup(const void *data, size_t length)
{
    struct backup backup = {0};

    scratch_replace(data, length);
    rig.has_read = backup_load(scratch.path, &backup, &rig.error) == 0;
    json_decref(backup.entries);
}

static void encode_backup(json_t *values, struct buffer *text)
{
    struct backup backup = {.entries = json_array()};
    const char *key;
    json_t *value;

    json_object_foreach(values, key, value)
        json_array_append_new(backup.entries, json_pack("[sO]", key, value));
    backup_encode(&backup, text);
    json_decref(backup.entries);
}

static void take_json(char letter, struct reader body)
{
    json_t *json = json_loadb((const char *)body.at, body.left, 0, NULL);
    struct buffer text = {0};

    if (json && letter == 'm') {
        take_manifest(json);
    } else if (json && letter == 'g') {
        take_lineage(json);
    } else if (json) {
        encode_backup(json, &text);
        load_backup(text.data, text.length);
    }
    buffer_free(&text);
    json_decref(json);
}

static void step(char letter, struct reader body)
{
    if (letter == 'l') {
        take_layer(body);
    } else if (letter == 's') {
        take_snapshot(body);
    } else if (letter == 'F') {
        scratch_replace(body.at, body.left);
        open_file();
    } else if (letter == 'B') {
        load_backup(body.at, body.left);
    } else if (letter == 'm' || letter == 'g' || letter == 'b') {
        take_json(letter, body);
    }
}

static bool end(void)
{
    if (rig.is_restoring)
        stage_obey(ORDER_RESTORE, (struct order){.restore = {true, true}});
    bool made_sense = (rig.is_restoring ? stage_exercise() : rig.has_read) && !rig.error.code;
    buffer_free(&rig.layers);
    return stage_close() && made_sense;
}

static void add_json(struct buffer *seed, char letter, json_t *json)
{
    char *text = json_dumps(json, JSON_COMPACT);

    step_add_text(seed, letter, text);
    free(text);
    json_decref(json);
}

/* A whole snapshot, and one of the changes since. */
static void take_snapshots(struct buffer snapshots[2])
{
    stage_open(ACK_PROCESSED);
    stage_spawn();
    stage_confirm(0);
    for (uint32_t i = 0; i < 2; i++) {
        stage_publish(1 + i, 6);
        struct resident *resident = map_get(&stage.host.residents, stage.key.origin);
        stage_snapshot(resident->daemon, i ? SNAPSHOT_CHANGES : SNAPSHOT_WHOLE, &snapshots[i]);
    }
    INVARIANT(stage_close());
}

static void sow_checkpoints(seed_sink *sink)
{
    struct manifest manifest = {json_pack("{ss ss}", "name", "a", "kind", "specimen"),
                                .layer_count = 2};
    struct buffer snapshots[2] = {0};
    struct buffer plain = {0};
    struct buffer packed = {0};

    take_snapshots(snapshots);
    for (unsigned i = 0; i < 2; i++) {
        struct frame_writer writer = {0};
        struct digester digester;
        step_add(&plain, 's', snapshots[i].data, snapshots[i].length);
        frame_pack(&writer, &snapshots[i]);
        step_add(&packed, 'l', writer.frame.data, writer.frame.length);
        digester_start(&digester);
        digester_add(&digester, writer.frame.data, writer.frame.length);
        manifest.layers[i] =
            (struct layer){digester_finish(&digester), writer.frame.length, snapshots[i].length};
        buffer_free(&writer.frame);
        buffer_free(&snapshots[i]);
    }
    add_json(&packed, 'm', manifest_sign(&manifest, &stage.identity, &stage.identity));
    manifest_free(&manifest);
    seed_finish(&plain, sink);

    /* Running it leaves its file behind. */
    struct buffer file = {0};
    INVARIANT(target_run(&checkpoints_target, packed.data, packed.length));
    INVARIANT(file_read_part(scratch.path, 0, MIB, &file, &rig.error) == 0);
    seed_finish(&packed, sink);
    step_add(&plain, 'F', file.data, file.length);
    seed_finish(&plain, sink);
    buffer_free(&file);
}

static void sow(seed_sink *sink)
{
    json_t *values = json_pack("{ss ss}", "graph", "{\"version\":1}", "leader", "{}");
    struct fork_record record = {.parent_name = "parent", .sequence = 3};
    struct buffer seed = {0};
    struct buffer text = {0};

    sow_checkpoints(sink);
    memcpy(record.public_key, stage.identity.public_key, PUBLIC_KEY_SIZE);
    add_json(&seed, 'g', json_pack("[o]", fork_record_sign(&record, &stage.identity)));
    seed_finish(&seed, sink);
    add_json(&seed, 'g', continuity_sign(&(struct continuity){1, 2, 3, 4}, &stage.identity));
    seed_finish(&seed, sink);
    encode_backup(values, &text);
    step_add(&seed, 'B', text.data, text.length);
    seed_finish(&seed, sink);
    add_json(&seed, 'b', values);
    seed_finish(&seed, sink);
    buffer_free(&text);
}

const struct target checkpoints_target = {"checkpoints", begin, step, end, .sow = sow};
