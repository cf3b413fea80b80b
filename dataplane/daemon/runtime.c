/* The functions that a kind calls. The emitting ones are on the path of every event. */
#include "dataplane/daemon/daemon.h"
#include "dataplane/daemon/settings.h"

static struct daemon *daemon_of(struct mesh_context *context)
{
    return CONTAINER_OF(context, struct daemon, context);
}

static bool is_read_only(const struct daemon *daemon)
{
    return daemon->callback == CALLBACK_LOOK || daemon->callback == CALLBACK_SAVE;
}

static bool may_write_state(const struct daemon *daemon)
{
    return daemon->callback == CALLBACK_CREATE || daemon->callback == CALLBACK_INPUT;
}

__attribute__((noinline)) static int emit_in_new_batch(struct daemon *daemon, size_t length,
                                                       void **output)
{
    if (length > MESH_OUTPUT_MAX)
        return -EMSGSIZE;
    if (RECORD_HEADER_SIZE + length > daemon->emit_budget)
        return daemon->callback == CALLBACK_INPUT ? -ENOBUFS : -EPERM;
    daemon->emit_budget -= RECORD_HEADER_SIZE + length;
    *output = event_log_reserve_chained(&daemon->outputs, length);
    return 0;
}

static inline int emit_in_place(struct mesh_context *context, size_t length, void **output)
{
    struct daemon *daemon = daemon_of(context);
    size_t size = RECORD_HEADER_SIZE + length;

    if (UNLIKELY(length > BATCH_TARGET || size > daemon->emit_budget ||
                 size > daemon->outputs.room))
        return emit_in_new_batch(daemon, length, output);
    daemon->emit_budget -= size;
    *output = event_log_reserve_chained(&daemon->outputs, length);
    return 0;
}

static int emit(struct mesh_context *context, const void *data, size_t length)
{
    void *output;
    int status = emit_in_place(context, length, &output);

    if (LIKELY(status == 0))
        copy_bytes(output, data, length);
    return status;
}

static int emit_parts(struct mesh_context *context, const struct mesh_bytes *parts, size_t count)
{
    size_t length = 0;
    void *output;

    for (size_t i = 0; i < count; i++)
        if (__builtin_add_overflow(length, parts[i].length, &length))
            return -EMSGSIZE;
    int status = emit_in_place(context, length, &output);
    for (size_t i = 0; status == 0 && i < count; i++) {
        copy_bytes(output, parts[i].data, parts[i].length);
        output = (uint8_t *)output + parts[i].length;
    }
    return status;
}

static uint64_t now(struct mesh_context *context)
{
    return daemon_of(context)->time;
}

/* A hash of a counter, so the generator's whole state is one number. */
static uint64_t next_random(struct mesh_context *context)
{
    uint64_t counter = htole64(daemon_of(context)->random++);

    return XXH3_64bits(&counter, sizeof(counter));
}

static int timer_set(struct mesh_context *context, unsigned timer, uint64_t delay)
{
    struct daemon *daemon = daemon_of(context);

    if (timer >= MESH_TIMERS_MAX || !daemon->spec.kind->on_timer)
        return -EINVAL;
    if (is_read_only(daemon))
        return -EPERM;
    daemon->timers[timer] = daemon->time + MIN(delay, NEVER - daemon->time);
    return 0;
}

static int timer_cancel(struct mesh_context *context, unsigned timer)
{
    return timer_set(context, timer, NEVER);
}

static const char *setting(struct mesh_context *context, const char *key)
{
    return settings_value(&daemon_of(context)->settings, key);
}

static const char *own_name(struct mesh_context *context)
{
    return daemon_of(context)->spec.name;
}

static int blob(struct mesh_context *context, const char *digest, struct mesh_bytes *bytes)
{
    return luggage_find(daemon_of(context)->luggage, digest, bytes) ? 0 : -ENOENT;
}

static void hold_back(struct mesh_context *context, int on)
{
    struct daemon *daemon = daemon_of(context);

    if (is_read_only(daemon))
        return;
    daemon->has_let_go |= daemon->holds_back && !on;
    daemon->holds_back = on;
}

static int save(struct mesh_context *context, const void *data, size_t length)
{
    struct saving *saving = daemon_of(context)->saving;

    if (!saving)
        return -EPERM;
    saving->overflowed |= length > saving->limit - saving->bytes->length;
    if (saving->overflowed)
        return -EFBIG;
    buffer_append(saving->bytes, data, length);
    return 0;
}

static int fail(struct mesh_context *context, int code, const char *reason)
{
    daemon_note_failure(daemon_of(context), reason);
    return code < 0 ? code : -EINVAL;
}

static const void *state_get(struct mesh_context *context, const void *key, size_t key_length,
                             size_t *length)
{
    const struct managed *managed = daemon_of(context)->managed;
    const struct record *record = managed ? managed_get(managed, key ? key : "", key_length) : NULL;

    if (length)
        *length = record ? record->value_length : 0;
    return record ? record_value(record) : NULL;
}

static int write_state(struct daemon *daemon, const void *key, size_t key_length, size_t length,
                       const void *value, void **place)
{
    if (UNLIKELY(!may_write_state(daemon)))
        return -EPERM;
    if (UNLIKELY(key_length > MESH_STATE_KEY_MAX || length > MESH_STATE_VALUE_MAX))
        return -EMSGSIZE;
    if (LIKELY(managed_write(daemon_managed(daemon), key ? key : "", key_length, length, value,
                             place) == 0))
        return 0;
    return fail(&daemon->context, -ENOSPC,
                "its state is at its memory limit: spawn it with a higher --memory");
}

static int state_put(struct mesh_context *context, const void *key, size_t key_length,
                     const void *value, size_t length)
{
    void *place;

    return write_state(daemon_of(context), key, key_length, length, value, &place);
}

static int state_update(struct mesh_context *context, const void *key, size_t key_length,
                        size_t length, void **value)
{
    return write_state(daemon_of(context), key, key_length, length, NULL, value);
}

static int state_delete(struct mesh_context *context, const void *key, size_t key_length)
{
    struct daemon *daemon = daemon_of(context);

    if (!may_write_state(daemon))
        return -EPERM;
    return daemon->managed ? managed_delete(daemon->managed, key ? key : "", key_length) : -ENOENT;
}

static int state_next(struct mesh_context *context, struct mesh_cursor *cursor,
                      struct mesh_bytes *key, struct mesh_bytes *value)
{
    const struct managed *managed = daemon_of(context)->managed;
    const struct record *record = managed ? managed_next(managed, cursor) : NULL;

    if (!record)
        return 0;
    *key = (struct mesh_bytes){record->key, record->key_length};
    *value = (struct mesh_bytes){record_value(record), record->value_length};
    return 1;
}

static void state_expect(struct mesh_context *context, const void *key, size_t key_length)
{
    struct managed *managed = daemon_of(context)->managed;

    if (managed)
        managed_expect(managed, key ? key : "", key_length);
}

const struct mesh_runtime daemon_runtime = {
    .size = sizeof(struct mesh_runtime),
    .emit = emit,
    .emit_parts = emit_parts,
    .now = now,
    .random = next_random,
    .timer_set = timer_set,
    .timer_cancel = timer_cancel,
    .setting = setting,
    .save = save,
    .fail = fail,
    .state_get = state_get,
    .state_put = state_put,
    .state_update = state_update,
    .state_delete = state_delete,
    .state_next = state_next,
    .state_expect = state_expect,
    .name = own_name,
    .blob = blob,
    .hold_back = hold_back,
    .emit_in_place = emit_in_place,
};
