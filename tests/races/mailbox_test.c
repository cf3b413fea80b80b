/* A control core and a worker, which pass orders to and fro through their mailboxes. */
#include <pthread.h>
#include <sched.h>

#include "dataplane/worker_mailbox.h"
#include "tests/unit/unit.h"

#define FLOOD (3 * MAILBOX_SLOTS) /* so that the overflow list is used */
#define ORDERS (8 * FLOOD)

static struct mailbox orders;
static struct mailbox reports;

static void *work(void *argument)
{
    for (uint64_t done = 0; !mailbox_flush(&reports) || done < ORDERS;) {
        struct order *order = mailbox_take(&orders);
        if (!order) {
            sched_yield();
            continue;
        }
        order->key.epoch = order->key.id + *order->data.data;
        buffer_append(&order->data, "done", 4);
        mailbox_put(&reports, order);
        done++;
    }
    return NULL;
}

TEST(orders_come_back_whole_and_in_order)
{
    uint64_t sent = 0, returned = 0, intact = 0;
    pthread_t worker;

    mailbox_init(&orders);
    mailbox_init(&reports);
    CHECK_EQUAL(pthread_create(&worker, NULL, work, NULL), 0);
    while (returned < ORDERS) {
        for (unsigned i = 0; i < FLOOD && sent < ORDERS && (i || mailbox_is_below(&orders, 2));
             i++) {
            struct order *order = order_create(ORDER_LOAD, 0);
            order->key.id = sent++;
            buffer_append(&order->data, "\1", 1);
            mailbox_put(&orders, order);
        }
        mailbox_flush(&orders);
        struct order *report = mailbox_take(&reports);
        if (!report) {
            sched_yield();
            continue;
        }
        intact += report->key.epoch == ++returned && memcmp(report->data.data, "\1done", 5) == 0;
        order_destroy(report);
    }
    pthread_join(worker, NULL);
    mailbox_free(&orders);
    mailbox_free(&reports);
    CHECK_EQUAL(intact, ORDERS);
}
