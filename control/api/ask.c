/* ask: puts a question to a daemon's kind, outside its inputs. */
#include "control/api/api.h"
#include "control/cluster/tenants.h"

#define QUESTION_SIZE 256

static void on_answer(struct job *job, struct order *order)
{
    job_reply(job, json_pack("{so}", CALL_PAYLOAD,
                             payload_to_json(order->data.data, order->data.length)));
}

static void put_question(struct job *job)
{
    const char *question = job_text(job, "question");

    if (!question || strlen(question) >= QUESTION_SIZE) {
        job_fail(job, -EINVAL, "a question is text of at most %d bytes", QUESTION_SIZE - 1);
        return;
    }
    const struct tenant *tenant = job_tenant(job);
    if (!tenant)
        return;
    struct order *order = tenant_order(tenant, ORDER_ASK);
    buffer_append(&order->data, question, strlen(question) + 1);
    job_order(job, order, on_answer);
}

/* {"name", "question"} gives the answer as the payload. */
void api_node_ask(struct job *job)
{
    job_try_sync(job, put_question);
}

static void relay_question(struct job *job)
{
    job_relay_to_owner(job, "node.ask");
}

void api_ask(struct job *job)
{
    job_try_sync(job, relay_question);
}
