/*
 * All that a worker reads behind the cipher: headers, acknowledgements, streams, flows, batches,
 * and both ends of a move and of a standby's feed.
 *
 *   S  as the first step, an enum scene      o  the order that takes the scene on
 *   p  a packet in the clear                 w  the logarithm of a time to wait
 *   f  a flow's message: its type and body   x  the session is lost, and made again
 *   m  the same for migration, with no key   e  enough events from a new producer to fill packets
 *
 * P, F, M and X do so on the session that the worker dialed.
 */
#include <ctype.h>

#include "dataplane/transport/following.h"
#include "tests/fuzz/recital.h"
#include "tests/fuzz/stage.h"
#include "tests/fuzz/target.h"

#define BULK_EVENTS 200

enum scene {
    SCENE_SERVING, /* with an edge */
    SCENE_LEAVING,
    SCENE_ARRIVING,
    SCENE_ACTIVE,
    SCENE_STANDBY,
    SCENES,
};

static enum scene scene;
static bool has_gone_on;

static void set_scene(enum scene chosen)
{
    const struct edge_route edge = {.id = 1, .origin = 2, .epoch = 1, .life = 1, STAGE_NODE};
    struct order edges = {0};

    scene = chosen;
    stage_open(scene >= SCENE_ACTIVE ? ACK_REPLICATED : ACK_PROCESSED);
    if (scene == SCENE_ARRIVING) {
        stage_obey(ORDER_MOVE_EXPECT,
                   (struct order){.daemon = {stage.spec, .source_node = STAGE_NODE}});
    } else if (scene == SCENE_STANDBY) {
        stage_stand_by();
    } else {
        stage_spawn();
        stage_confirm(scene == SCENE_ACTIVE);
        buffer_append(&edges.data, &edge, sizeof(edge));
        stage_obey(ORDER_SET_EDGES, edges);
    }
    if (scene == SCENE_LEAVING)
        stage_start_move();
}

static void go_on(void)
{
    has_gone_on = true;
    if (scene == SCENE_LEAVING)
        stage_obey(ORDER_MOVE_CUTOVER, (struct order){0});
    else if (scene == SCENE_STANDBY)
        stage_promote();
    else if (scene == SCENE_ARRIVING)
        stage.key.epoch++;
}

static void begin(void)
{
    scene = SCENES;
    has_gone_on = false;
}

static void step(char letter, struct reader body)
{
    enum side side = isupper((unsigned char)letter) ? SIDE_DIALED : SIDE_ANSWERED;
    int action = tolower((unsigned char)letter);

    if (scene == SCENES)
        set_scene(letter == 'S' ? read_u8(&body) % SCENES : SCENE_SERVING);
    if (action == 'f' || action == 'm') {
        uint8_t type = read_u8(&body);
        stage_send(side, action == 'f' ? SUBPROTOCOL_EVENTS : SUBPROTOCOL_MIGRATION, type, body);
    } else if (action == 'p') {
        stage_send_packet(side, body);
    } else if (action == 'x') {
        stage_reconnect(side);
    } else if (letter == 'e') {
        stage_publish(read_u8(&body), BULK_EVENTS);
    } else if (letter == 'o' && !has_gone_on) {
        go_on();
    }
    stage_wait(letter == 'w' ? MICROSECOND << read_u8(&body) % 32 : 1);
}

static bool end(void)
{
    if (scene == SCENES)
        return false;
    const struct resident *resident = map_get(&stage.host.residents, stage.key.origin);
    bool has_worked = resident && resident->daemon->events > 0;
    if (scene == SCENE_LEAVING)
        has_worked = !resident || resident->state != RESIDENT_SERVING;
    else if (resident && resident->epoch == stage.key.epoch && has_gone_on)
        stage_exercise();
    return stage_close() && has_worked;
}

/* A message whose body is a flow's id, unless that is 0, and then numbers and a last byte. */
static void add_message(struct buffer *seed, char letter, uint8_t type, uint32_t flow,
                        const uint64_t numbers[2])
{
    step_add(seed, letter, &type, 1);
    struct writer body = buffer_extend(seed, flow ? 21 : 17);
    if (flow)
        write_u32(&body, flow);
    write_u64(&body, numbers[0]);
    write_u64(&body, numbers[1]);
    write_u8(&body, 1);
}

static void add_producer(struct buffer *seed)
{
    STEP_ADD_BYTES(seed, 'f', FLOW_OPEN);
    stage_write_open(seed, 1, 0);
    STEP_ADD_BYTES(seed, 'f', FLOW_BATCH);
    stage_write_events(seed, 1, 4);
}

static void add_location(struct buffer *seed)
{
    WRITER_ON_STACK(location, LOCATION_WIRE_MAX);

    location_write(&location, &(struct location){2, 1, 5, STAGE_NODE, 0, {1, {{{1, 2}, 0}}}});
    buffer_append(seed, location.start, location.length);
}

static void sow_flows(struct buffer *seed)
{
    STEP_ADD_BYTES(seed, 'f', FLOW_OPEN);
    stage_write_open(seed, 2, FLOW_SUBSCRIBE | FLOW_LOSSLESS);
    add_message(seed, 'f', FLOW_ACK, 2, (uint64_t[]){0, FLOW_CREDIT});
    add_message(seed, 'F', FLOW_ACK, 1, (uint64_t[]){0, FLOW_CREDIT});
    add_producer(seed);
    add_message(seed, 'F', FLOW_ACK, 1, (uint64_t[]){2, FLOW_CREDIT});
    STEP_ADD_BYTES(seed, 'F', FLOW_MOVING, 1, 0, 0, 0);
    add_location(seed);
    STEP_ADD_BYTES(seed, 'F', FLOW_CLOSE, 1, 0, 0, 0, FLOW_END_MOVED);
    add_location(seed);
    STEP_ADD_BYTES(seed, 'f', FLOW_CLOSE, 1, 0, 0, 0, FLOW_END_DONE);
    step_begin(seed, 'x');
    STEP_ADD_BYTES(seed, 'w', 20);
}

static void add_packet(struct buffer *seed, struct packet_header header, const uint8_t *payload,
                       size_t length)
{
    step_begin(seed, 'p');
    struct writer packet = buffer_extend(seed, PACKET_HEADER_SIZE + length);
    packet_write_header(&packet, &header);
    write_bytes(&packet, payload, length);
}

/* A producer's two messages in three packets, the last first, and then a ping under the next key.
 */
static void sow_packets(struct buffer *seed)
{
    struct stream *stream = stream_create();
    struct buffer body = {0};

    stage_write_open(&body, 1, 0);
    stream_write(&stream->out, FLOW_OPEN, &(struct writer){0}, body.data, body.length);
    body.length = 0;
    stage_write_events(&body, 1, 4);
    stream_write(&stream->out, FLOW_BATCH, &(struct writer){0}, body.data, body.length);
    for (uint32_t part = 3, size = (uint32_t)howmany(stream->out.written, 3); part-- > 0;)
        add_packet(seed,
                   (struct packet_header){PACKET_DATA, SUBPROTOCOL_EVENTS, .counter = 1 + part,
                                          .offset = part * size},
                   stream->out.ring + part * size, MIN(size, stream->out.written - part * size));
    add_packet(
        seed,
        (struct packet_header){PACKET_PING, .generation = 1, .counter = 4, .ack = 2, .ack_bits = 1},
        NULL, 0);
    STEP_ADD_BYTES(seed, 'w', 16);
    buffer_free(&body);
    stream_destroy(stream);
}

/* Full packets are probed for a larger size, and some of them are then said to be missing. */
static void sow_losses(struct buffer *seed)
{
    STEP_ADD_BYTES(seed, 'f', FLOW_OPEN);
    stage_write_open(seed, 2, FLOW_SUBSCRIBE);
    add_message(seed, 'f', FLOW_ACK, 2, (uint64_t[]){0, FLOW_CREDIT});
    for (uint8_t flow = 3; flow < 6; flow++)
        STEP_ADD_BYTES(seed, 'e', flow);
    STEP_ADD_BYTES(seed, 'w', 12);
    add_packet(seed, (struct packet_header){PACKET_ACK, .counter = 50, .ack = 9, .ack_bits = 1},
               NULL, 0);
}

static void sow_resuming(struct buffer *seed)
{
    add_producer(seed);
    step_add(seed, 'M', (uint8_t[26]){FOLLOW_STANDING, true, [2] = 1, [10] = 1, [18] = 2}, 26);
    add_message(seed, 'M', FOLLOW_CONFIRM, 0, (uint64_t[]){2, 17});
}

static void sow_leaving(struct buffer *seed)
{
    STEP_ADD_BYTES(seed, 'M', MOVE_RESTORE_COMPLETE);
    add_producer(seed);
    add_message(seed, 'M', MOVE_REPLAY_COMPLETE, 0, (uint64_t[]){0, 0});
    step_begin(seed, 'o');
    STEP_ADD_BYTES(seed, 'M', MOVE_ACTIVATE_ACK);
}

static void sow_active(struct buffer *seed)
{
    step_add(seed, 'M', (uint8_t[26]){FOLLOW_STANDING, true}, 26);
    add_producer(seed);
    add_message(seed, 'M', FOLLOW_CONFIRM, 0, (uint64_t[]){1, 26});
    STEP_ADD_BYTES(seed, 'w', 18);
}

static void sow(seed_sink *sink)
{
    static const struct {
        enum scene scene;
        void (*write)(struct buffer *seed);
    } plays[] = {
        {SCENE_SERVING, sow_flows},    {SCENE_SERVING, sow_packets},
        {SCENE_LEAVING, sow_leaving},  {SCENE_ACTIVE, sow_active},
        {SCENE_SERVING, sow_losses},   {SCENE_ACTIVE, sow_resuming},
        {SCENE_ARRIVING, recite_move}, {SCENE_STANDBY, recite_following},
    };
    struct buffer seed = {0};

    for (size_t i = 0; i < ARRAY_LENGTH(plays); i++) {
        /* For the stage's key, which outlasts it. */
        stage_open(ACK_PROCESSED);
        stage_close();
        STEP_ADD_BYTES(&seed, 'S', plays[i].scene);
        plays[i].write(&seed);
        step_begin(&seed, 'o');
        seed_finish(&seed, sink);
    }
}

const struct target packets_target = {"packets", begin, step, end, .sow = sow};
