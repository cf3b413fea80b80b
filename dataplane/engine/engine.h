/*
 * The engine's state, and what its files call in one another. The engine's thread, but for the
 * atomic fields.
 *
 * An execution is a tree of frames: a module's, and one for each function call in progress. A frame
 * has a slot for each site of its body. It lives while something holds it: an op on the frontier, a
 * wait, or a call. So an execution ends by itself when nothing more can happen in it.
 */
#pragma once

#include "common/map.h"
#include "dataplane/engine/envelope.h"
#include "dataplane/engine/ingress.h"
#include "dataplane/engine/program.h"

struct frame {
    struct body *body;
    struct frame *root;
    struct frame *parent; /* and its op that made the call */
    struct op *call;
    uint64_t holds;
    uint32_t *countdowns; /* one for each op, after the values */
    TAILQ_ENTRY(frame) link;

    /* The execution's, so only a root has these. */
    uint64_t execution;
    uint64_t permits;
    TAILQ_HEAD(, wait) permit_waits; /* the oldest first. Set up when one is added to none */
    struct boot *boot;
    int code;             /* of its first failure */
    bool handles_failure; /* so its own is not put on the bus, which would start it for ever */

    struct value *values[];
};

enum wait_type {
    WAIT_SLEEP,
    WAIT_COMMAND,
    WAIT_RESPONSE,
    WAIT_PERMIT,
    /* These have no frame. */
    WAIT_DELAY, /* an After's, for its next execution */
    WAIT_TICK,  /* of a source that only time starts. It is not counted as pending */
    WAIT_TIMER, /* a component's */
    WAIT_TYPES,
};

/* Something that is to happen later. Its id is the command's id, and orders equal deadlines. */
struct wait {
    uint64_t id;
    uint64_t deadline;
    enum wait_type type;
    struct frame *frame;
    struct op *op;
    struct slot *slot;
    uint64_t tag;           /* a timer's, a tick's period, or when a request was issued */
    struct value *value;    /* that it will give */
    size_t place;           /* in the heap, from 1 */
    TAILQ_ENTRY(wait) link; /* a permit's: among its limiter's, and among its execution's */
    TAILQ_ENTRY(wait) sibling;
};

enum boot_state {
    BOOT_UNASKED,
    BOOT_QUEUED,
    BOOT_RUNNING,
    BOOT_DONE,
    BOOT_STATES,
};

/* The bootstrap of a module or a slot. A slot's has a body of one op. */
struct boot {
    const char *name;
    struct body *body;
    bool of_slot;
    uint32_t index;
    enum boot_state state;
    bool in_order; /* it was asked for with all the others, so they run one at a time */
    uint64_t turn; /* its place among those that are queued */
    struct buffer inputs;
};

struct peer {
    char name[NAME_SIZE];
    struct addresses addresses;
    bool learned; /* from its envelopes, so it may be forgotten to make room */
    TAILQ_ENTRY(peer) link;
};

enum call_mode {
    CALL_CREATE,
    CALL_PREPARE,
    CALL_CHECK,
    CALL_PURE,
    CALL_RUN,
    CALL_SNAPSHOT,
    CALL_RESTORE,
};

/* The call into a component that is under way. */
struct call {
    struct mesh_call public;
    enum call_mode mode;
    struct slot *slot;
    struct wait *command; /* reserved for an async op */
    unsigned output_room;
    bool suspended;
    bool failed; /* whatever it returns */
    struct attributes *attributes;
    struct buffer *saving;
    struct error error;
    const struct mesh_tensor *inputs[MESH_ARITY_MAX];
    struct value *outputs[MESH_ARITY_MAX];
    struct mesh_tensor *forms[MESH_ARITY_MAX]; /* that check() has declared */
};

/* The totals that follow an engine through a snapshot, in its order. */
#define ENGINE_COUNTERS(X)                  \
    X(polls, "polls")                       \
    X(ops, "ops")                           \
    X(failures, "failures")                 \
    X(executions, "executions")             \
    X(frontier_peak, "frontier.depth_peak") \
    X(budgets_spent, "budget.exceeded")     \
    X(bus_dropped, "bus.dropped")           \
    X(sent, "wire.sent")                    \
    X(received, "wire.received")            \
    X(receive_errors, "wire.errors")        \
    X(unresolved, "wire.unresolved")        \
    X(late, "completions.late")

/* What the engine itself puts on the bus. */
#define TOPIC_FAILURE "op_failure"
#define TOPIC_INGRESS "ingress_error"
#define TOPIC_WIRE "wire_error"
#define TOPIC_UNRESOLVED "peer_unresolved"
#define TOPIC_RESPONSE "response_landed"

#define PEER_SELF "self"

struct mesh_engine {
    struct fifo frontier; /* of frame and op */
    struct pool pool;
    struct program program;
    struct mesh_limits limits;
    struct mesh_engine_options host; /* only its callbacks are kept */
    char name[NAME_SIZE];
    struct addresses addresses;

    uint64_t now;
    uint64_t incarnation;
    uint64_t random;
    uint64_t last_tag;
    uint64_t last_wait;
    _Atomic uint64_t last_execution;
    bool started;
    bool tracing;
    uint64_t budget;   /* ops left to this poll */
    uint64_t cycle_ns; /* of the last poll that was traced */

    TAILQ_HEAD(, frame) frames; /* the oldest first, so a parent precedes its calls */
    uint64_t execution_count;
    struct map waits;
    struct wait **heap;
    size_t heap_capacity;
    uint64_t pending;
    struct fifo bus;           /* of topic and value */
    struct buffer completions; /* these four are series of parcels */
    struct buffer outbound;
    struct buffer loopback;
    struct buffer draining;
    TAILQ_HEAD(, peer) peers;
    unsigned peer_count;

    uint64_t locked;    /* the slots of bootstraps that are queued or running */
    struct fifo parked; /* ops that wait for those */
    bool boots_stirred;
    uint64_t last_turn;

    struct ingress ingress;
    /* Of the envelopes in the ingress. Their fills are charged when they leave it. */
    _Atomic uint64_t envelope_bytes;
    _Atomic uint64_t ingress_dropped;
    _Atomic uint64_t ingress_refused;
    uint64_t refusals_told; /* to the bus */
    _Atomic bool asleep;

    struct {
#define X(field, name) uint64_t field;
        ENGINE_COUNTERS(X)
#undef X
    } counters;
    struct call call;
};

/* engine.c */
/* What mesh_engine_error() gives, on this thread. */
struct error *engine_error(void);
uint64_t engine_random(struct mesh_engine *engine);
/* Saturates short of NEVER. */
static inline uint64_t engine_after(const struct mesh_engine *engine, uint64_t delay)
{
    return engine->now + MIN(delay, NEVER - 1 - engine->now);
}

/* poll.c. It runs at most `budget` ops, and leaves the rest of that in engine->budget. */
bool engine_poll(struct mesh_engine *engine, uint64_t now, uint64_t budget);

/* steps.c. `frame` may be NULL in each. */
void step_give(struct mesh_engine *engine, const struct frame *frame, struct mesh_step *step);
/* Reports a failure to the host and on the bus. Without an op, it is an entry that failed. */
void op_fail(struct mesh_engine *engine, struct frame *frame, const struct op *op,
             const struct error *error);
#define OP_FAIL(engine, frame, op, code, ...)       \
    do {                                            \
        struct error op_error;                      \
        error_format(&op_error, code, __VA_ARGS__); \
        op_fail(engine, frame, op, &op_error);      \
    } while (0)
uint64_t span_begin(const struct mesh_engine *engine);
void span_end(struct mesh_engine *engine, const struct frame *frame, const char *name,
              const char *type, uint64_t start);

/* frames.c. A new frame is held once, for its maker. These give NULL at a limit. */
struct frame *frame_create(struct mesh_engine *engine, struct body *body, struct frame *parent,
                           struct op *call, struct error *error);
/* An id of 0 takes the next. It reports its own failure. */
struct frame *execution_begin(struct mesh_engine *engine, struct body *body, uint64_t id);
/* One that starts at a source. */
struct frame *execution_begin_at(struct mesh_engine *engine, struct op *source);
/* A whole one, in which the source gives a value, which is borrowed. */
void execution_run_from(struct mesh_engine *engine, struct op *source, struct value *value);
/* Starts what does not depend on the inputs, for a frame that starts at those. */
void frame_open(struct mesh_engine *engine, struct frame *frame);
void frame_seed(struct mesh_engine *engine, struct frame *frame, const struct roots *roots);
void frame_export(struct mesh_engine *engine, struct frame *frame, uint32_t site,
                  struct value *value);
void frame_end(struct mesh_engine *engine, struct frame *frame);
void frame_free(struct mesh_engine *engine, struct frame *frame);
/* Gives a copy of the tensor as that output, if the node takes it. It reports its own failure. */
void op_output_copy(struct mesh_engine *engine, struct frame *frame, const struct op *op,
                    unsigned index, const struct mesh_tensor *tensor);
op_fire fire_call;

static inline void frame_release(struct mesh_engine *engine, struct frame *frame)
{
    if (--frame->holds == 0)
        frame_end(engine, frame);
}

/* Notes that an input has come, and says whether the op has just become ready. */
static inline bool frame_count_down(struct frame *frame, const struct use *use)
{
    uint32_t *countdown = &frame->countdowns[use->index];

    if (*countdown & use->group)
        return false;
    *countdown = (*countdown | use->group) - 1;
    return (*countdown & LACKING_MASK) == 0;
}

/* The path of every op: it must not allocate or look anything up. Takes over the reference. */
static inline void frame_write(struct mesh_engine *engine, struct frame *frame, uint32_t index,
                               struct value *value)
{
    const struct site *site = &frame->body->sites[index];

    if (UNLIKELY(index == SITE_NONE || frame->values[index])) {
        value_drop(&engine->pool, value);
        return;
    }
    frame->values[index] = value;
    for (const struct use *use = site->uses, *end = use + site->use_count; use < end; use++) {
        if (frame_count_down(frame, use)) {
            frame->holds++;
            fifo_push(&engine->frontier, frame, use->op);
        }
    }
    if (UNLIKELY(site->exported))
        frame_export(engine, frame, index, value);
}

/* Borrowed. NULL for one that is left out, or has not come. */
static inline struct value *op_input(const struct frame *frame, const struct op *op, unsigned index)
{
    uint32_t site = index < op->input_count ? op->inputs[index] : SITE_NONE;

    return frame->values[site] ?: frame->body->sites[site].fixed;
}

static inline bool op_has_output(const struct op *op, unsigned index)
{
    return index < op->output_count && op->outputs[index] != SITE_NONE;
}

/* Borrows the value. */
static inline void op_output(struct mesh_engine *engine, struct frame *frame, const struct op *op,
                             unsigned index, struct value *value)
{
    if (index < op->output_count)
        frame_write(engine, frame, op->outputs[index], value_hold(value));
}

/* waits.c. It holds the frame and the value of `model`. An id of 0 takes the next. */
struct wait *wait_create(struct mesh_engine *engine, const struct wait *model, struct error *error);
/* The same, and tells the host that the op is suspended. Reports its own failure. */
void wait_suspend(struct mesh_engine *engine, const struct wait *model);
/* Releases its frame too, which may end the execution. */
void wait_finish(struct mesh_engine *engine, struct wait *wait);
void wait_announce(struct mesh_engine *engine, const struct wait *wait);
/* Takes its deadline away. */
void wait_disarm(struct mesh_engine *engine, struct wait *wait);
void waits_fire_due(struct mesh_engine *engine);
void waits_free(struct mesh_engine *engine);

/* bus.c. Both borrow the value. */
void bus_publish(struct mesh_engine *engine, struct shared *topic, struct value *value);
/* Copies it only if someone listens. NULL is a trigger. */
int bus_publish_named(struct mesh_engine *engine, const char *topic,
                      const struct mesh_tensor *value, struct error *error);
void bus_publish_text(struct mesh_engine *engine, const char *topic, const char *text);
void bus_route(struct mesh_engine *engine);

/* messages.c: what waits in the ingress, and among the completions. */
enum message_type {
    MESSAGE_START = 1, /* execution, module, and inputs to its end */
    MESSAGE_ENVELOPE,  /* the observed address, and the envelope */
    MESSAGE_COMPLETE,  /* command, and results to its end */
    MESSAGE_FAIL,      /* command and reason */
    MESSAGE_PHASE,     /* its name */
};
/* Checks a body's inputs, and adds up their bytes. */
int inputs_check(const struct mesh_engine *engine, const struct body *body,
                 const struct mesh_input *inputs, size_t count, uint64_t *bytes,
                 struct error *error);
/* Appends inputs that have been checked. */
void inputs_write(struct buffer *buffer, const struct body *body, const struct mesh_input *inputs,
                  size_t count);
/* Each value takes its bytes from `charged`, which is the message's share of the byte budget. */
void inputs_apply(struct mesh_engine *engine, struct frame *frame, struct reader *inputs,
                  uint64_t *charged);
int results_check(const struct mesh_engine *engine, const struct mesh_tensor *const *results,
                  size_t count, uint64_t *bytes, struct error *error);
void results_write(struct buffer *buffer, uint64_t command,
                   const struct mesh_tensor *const *results, size_t count);
void message_apply(struct mesh_engine *engine, struct reader message, uint64_t *charged);

/* entries.c. Any thread. */
int budget_charge(const struct mesh_engine *engine, _Atomic uint64_t *spent, uint64_t bytes,
                  struct error *error);
/* Which of the two totals a message in the ingress is charged to. */
static inline _Atomic uint64_t *budget_of(struct mesh_engine *engine, enum message_type type)
{
    return type == MESSAGE_ENVELOPE ? &engine->envelope_bytes : &engine->pool.ingress_bytes;
}

/* A parcel is a u64 length and that many bytes. This starts one, and gives where. */
static inline size_t parcel_open(struct buffer *buffer)
{
    buffer_append_u64(buffer, 0);
    return buffer->length;
}

static inline void parcel_close(struct buffer *buffer, size_t start)
{
    struct writer writer = writer_of(buffer->data + start - sizeof(uint64_t), sizeof(uint64_t));

    write_u64(&writer, buffer->length - start);
}

/* A parcel that is cut short is empty, and fails `parcels`. */
static inline struct reader parcel_read(struct reader *parcels)
{
    size_t length = read_u64(parcels);
    const uint8_t *span = read_span(parcels, length);

    return span ? reader_of(span, length) : reader_of("", 0);
}

/* components.c */
/* Sets up engine->call. The op may be NULL. */
struct mesh_call *call_begin(struct mesh_engine *engine, enum call_mode mode, struct slot *slot,
                             const struct op *op);
/* Gives 0, or the failure's code with its text in engine->call.error and the outputs dropped. */
int call_end(struct mesh_engine *engine, int status);
op_fire fire_component;
void component_fire_timer(struct mesh_engine *engine, struct slot *slot, uint64_t tag);

/* bootstrap.c */
/* Starts those whose turn it is, and lets go the ops that need wait no longer. */
void bootstrap_advance(struct mesh_engine *engine);

/* address_book.c */
struct peer *address_book_find(const struct mesh_engine *engine, const char *name);
/* Finds or adds. NULL if the book is full. */
struct peer *address_book_enter(struct mesh_engine *engine, const char *name, bool learned);
void address_book_free(struct mesh_engine *engine);

/* inbound.c. `observed` may be empty. */
void inbound_deliver(struct mesh_engine *engine, struct reader bytes, const char *observed);

/* ops/ */
/* Sets the timers of the sources that only time starts. */
void ticks_start(struct mesh_engine *engine);
void tick_fire(struct mesh_engine *engine, struct op *op, bool repeats);
/* Gives back those of the execution's permits, each to its longest waiter. */
void permits_release(struct mesh_engine *engine, struct frame *root, uint64_t permits);
