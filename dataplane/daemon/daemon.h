/*
 * A daemon as a deterministic state machine: inputs in, chained outputs out. Its worker's thread.
 *
 * It knows nothing of flows, moves or clocks. Everything here is in its snapshot, and changes only
 * by an input. While someone follows it, each input is also written to its input log, and a copy
 * that replays the log stays identical.
 */
#pragma once

#include "common/map.h"
#include "dataplane/daemon/input_log.h"
#include "dataplane/daemon/managed.h"
#include "dataplane/orders.h"
#include "dataplane/transport/event_log.h"

struct inlet;

struct producer {
    uint64_t id;
    uint64_t upstream; /* the origin of the daemon behind an edge, or 0 */
    uint64_t upstream_life;
    uint64_t position; /* its last event that has taken effect */
    bool observed;     /* an event of the edge has come, so it is part of the horizon */

    /* The host's, and not part of the state. */
    struct inlet *inlet;
    uint64_t expires_at;
    TAILQ_ENTRY(producer) idle_link;
};

/* What a daemon has heard the start of, and not yet the end. */
enum told {
    TOLD_DRAIN = 1,
    TOLD_BACKPRESSURE = 2,
};

/* What a suspect's `producer` is: an edge numbers its events anew in each life of its upstream. */
static inline uint64_t producer_suspect_id(const struct producer *producer)
{
    return producer->id + producer->upstream_life;
}

/* How a producer's events are taken. A replay takes all that the log has. */
enum intake {
    INTAKE_ALL,
    INTAKE_UNTIL_HELD, /* up to the one in which the kind asks to hold back */
    INTAKE_MUTED,      /* all, but they may emit nothing */
};

/* Which of its kind's functions a daemon is in, which decides what the runtime lets that do. */
enum callback {
    CALLBACK_OTHER,  /* restore(), destroy() or none: it may set timers and hold back */
    CALLBACK_CREATE, /* it may also write managed state */
    CALLBACK_INPUT,  /* and also emit */
    CALLBACK_LOOK,   /* preview(), health() or saturation(): it can change nothing */
    CALLBACK_SAVE,   /* snapshot() or answer(): the same, but it may call mesh_save() */
};

/* Where mesh_save() writes. */
struct saving {
    struct buffer *bytes;
    size_t limit;
    bool overflowed;
};

struct daemon {
    struct mesh_context context;
    void *state;
    size_t emit_budget; /* left to this input, and 0 outside one */
    enum callback callback;
    struct managed *managed; /* from its first use */
    struct event_log outputs;

    uint64_t position; /* inputs so far */
    uint64_t time;
    uint64_t random;
    uint64_t managed_seed;
    uint64_t life_start;              /* the last output before this life */
    uint64_t timers[MESH_TIMERS_MAX]; /* deadlines, or NEVER */
    uint64_t events;
    uint64_t errors;
    uint64_t timers_fired;
    unsigned told; /* a set of enum told */
    struct map producers;

    struct daemon_spec spec;
    struct buffer settings;   /* see settings.h */
    struct input_log *inputs; /* NULL unless someone follows it */
    struct buffer readers;    /* in a follower: the lossless ones, as outlets_write() gives them */
    struct saving *saving;    /* during CALLBACK_SAVE */
    struct reader luggage;    /* during create() */
    bool holds_back;          /* by mesh_hold_back() */
    bool has_let_go;          /* since its resident last looked */
    enum intake intake;       /* during daemon_process() */
    char *failure;            /* from mesh_fail(), in the current call. NULL until its first */

    /* Its resident's, and NULL in a follower. */
    void (*on_failure)(void *owner, const struct mesh_event *event, unsigned tries,
                       const char *reason);
    void *owner;
    struct trail *trail;  /* while it is on probation */
    struct suspect crash; /* once that has a signal, no more of the kind's code is run */
};

/* daemon.c */
struct daemon *daemon_create(const struct daemon_spec *spec, const struct buffer *settings,
                             uint64_t seed, uint64_t wall, struct error *error);
void daemon_destroy(struct daemon *daemon);
/*
 * Has the kind make its own state afresh, after a restore() that failed half way. `settings` is
 * what daemon_create() was given, since the daemon has not kept the luggage.
 */
int daemon_renew_kind(struct daemon *daemon, const struct buffer *settings);
/* Runs a function that calls the kind. A crash is a failure like any other. */
int daemon_call(struct daemon *daemon, int (*call)(struct daemon *, void *), void *argument);
/* The same for one that is no input: CALLBACK_SAVE, or CALLBACK_LOOK if `saving` is NULL. */
int daemon_consult(struct daemon *daemon, int (*call)(struct daemon *, void *), void *argument,
                   struct saving *saving);
/* NULL forgets the reason. */
void daemon_note_failure(struct daemon *daemon, const char *reason);
/* Why the kind's last call gave `status`. */
const char *daemon_failure(const struct daemon *daemon, int status);
/* The earliest timer's deadline, or NEVER. */
uint64_t daemon_next_timer(const struct daemon *daemon, unsigned *timer);

static inline struct managed *daemon_managed(struct daemon *daemon)
{
    if (UNLIKELY(!daemon->managed))
        daemon->managed = managed_create(daemon->managed_seed, daemon->spec.memory_bytes, 0);
    return daemon->managed;
}

/* inputs.c */
/* Takes the part of `state` that is state. */
struct producer *daemon_admit(struct daemon *daemon, const struct producer *state);
void daemon_forget(struct daemon *daemon, struct producer *producer);
void daemon_fire(struct daemon *daemon, unsigned timer, uint64_t wall);
void daemon_control(struct daemon *daemon, struct mesh_control *control, uint64_t wall);
void daemon_skip_event(struct daemon *daemon, struct producer *producer);
void daemon_skip_timer(struct daemon *daemon, unsigned timer);
/* Tells followers of a lossless reader, or with no entry that it has gone. */
#define READER_WIRE_SIZE 49
void daemon_log_reader(struct daemon *daemon, uint64_t id, const uint8_t entry[READER_WIRE_SIZE]);
/*
 * Processes the producer's next events from `records`. Stops early once the output log has grown
 * by `most_bytes`. Fails at a record that is cut short (-EPROTO) or too large (-EMSGSIZE), and
 * with -EFAULT if the kind crashes.
 */
int daemon_process(struct daemon *daemon, struct producer *producer, struct reader *records,
                   size_t most_bytes, uint64_t wall);
/* Applies the next record of another copy's input log. -EILSEQ means that the copies now differ. */
int daemon_replay_next(struct daemon *daemon, struct reader *records, struct error *error);
/* The input position that a batch of the log leads to. */
uint64_t inputs_last_position(const struct batch *batch);

/* snapshot_head.c */
#define PRODUCER_WIRE_SIZE 33
void producer_write(struct writer *writer, const struct producer *producer);
/* Admits the producer that comes next, unless it is malformed or known already. */
bool producer_read(struct reader *reader, struct daemon *daemon);

/* snapshot.c. Without what the kind's own snapshot() would add. */
uint64_t daemon_snapshot_size(const struct daemon *daemon, bool with_ring);

/* runtime.c */
extern const struct mesh_runtime daemon_runtime;
