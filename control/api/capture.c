/* capture: starts or goes on with a capture, and gives the packets since the last call. */
#include "common/text.h"
#include "control/api/api.h"
#include "dataplane/transport/json_fields.h"

/* The node that meshctl talks to adds that session, and the one that captures adds the next. */
static void hide_caller(struct job *job)
{
    const struct session *session = endpoint_find(&job->control->endpoint, job->caller.session);
    json_t *hidden = json_array();

    if (session) {
        json_array_append_new(hidden, id_to_json(session->terms.local_id));
        json_array_append_new(hidden, id_to_json(session->terms.remote_id));
    }
    json_array_extend(hidden, json_object_get(job->arguments, "hidden"));
    json_object_set_new(job->arguments, "hidden", hidden);
}

static json_t *list_ports(const struct control_config *config)
{
    json_t *ports = json_array();

    for (unsigned i = 0; i < PORT_INGEST + config->ingest_count; i++) {
        const struct address *address = i >= PORT_INGEST ? &config->ingests[i - PORT_INGEST].address
                                        : i < config->contacts.count
                                            ? &config->contacts.items[i].address
                                            : NULL;
        json_array_append_new(ports,
                              address ? json_string(address_format(*address).text) : json_null());
    }
    return ports;
}

static void on_records(struct order *order)
{
    struct job *job = order->argument;
    json_t *missed = json_object_get(job->result, "missed");
    struct buffer *records = job->state;

    buffer_append(records, order->data.data, order->data.length);
    json_integer_set(missed, json_integer_value(missed) + (json_int_t)order->capture.missed);
    if (--job->pending > 0)
        return;
    job->control->capture.is_reading = false;
    json_object_set_new(job->result, CALL_PAYLOAD, payload_to_json(records->data, records->length));
    job_reply_with_result(job);
}

static void read_workers(struct job *job, const struct capture_options *options, bool is_new)
{
    struct control *control = job->control;

    control->capture.is_reading = true;
    job_give_buffer(job);
    job->result = json_pack("{ss si so}", "node", control_name(control), "missed", 0, "ports",
                            list_ports(control->config));
    job->pending = control->config->workers;
    for (unsigned i = 0; i < control->config->workers; i++) {
        struct order *order = order_create(ORDER_CAPTURE, i);
        order->capture.options = *options;
        order->capture.is_new = is_new;
        if (options->snaplen)
            buffer_reserve(&order->data, CAPTURE_BYTES / control->config->workers);
        order->done = on_records;
        order->argument = job;
        control_order(control, order);
    }
}

/* {"node", "id", "snaplen", "is_new", "stop"} */
void api_capture(struct job *job)
{
    struct control *control = job->control;
    struct capture_options options = {0};
    bool is_new = job_flag(job, "is_new");
    uint64_t id, snaplen;

    hide_caller(job);
    if (job_pass_on_within(job, "capture", CALL_TIMEOUT))
        return;
    bool is_running = control_now(control) < control->capture.until;
    if (!field_id(job->arguments, "id", &id) ||
        !field_number(job->arguments, "snaplen", CAPTURE_SNAPLEN_MAX, &snaplen) || !snaplen) {
        job_fail(job, -EINVAL, "a capture has an id, and a snaplen from 1 to %d",
                 CAPTURE_SNAPLEN_MAX);
    } else if (control->capture.is_reading || (is_new && is_running)) {
        job_fail(job, -EBUSY, "node '%s' is running another capture", control_name(control));
    } else if (!is_new && (!is_running || id != control->capture.id)) {
        job_fail(job, -ETIMEDOUT,
                 "node '%s' has ended the capture, which was not read for too long",
                 control_name(control));
    } else {
        const json_t *hidden = json_object_get(job->arguments, "hidden");
        for (size_t i = 0; i < CAPTURE_HIDDEN_MAX; i++)
            text_to_id(json_string_value(json_array_get(hidden, i)) ?: "", &options.hidden[i]);
        options.snaplen = job_flag(job, "stop") ? 0 : (unsigned)snaplen;
        control->capture.id = id;
        control->capture.until = options.snaplen ? control_now(control) + CAPTURE_LAPSE : 0;
        read_workers(job, &options, is_new);
    }
}
