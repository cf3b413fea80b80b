/* The operations of a mempool that has no memory of its own. */
#include "tests/fuzz/heap_pool.h"

#include "common/heap.h"
#include "drivers/tuning.h"

static struct rte_mempool the_pool;

struct rte_mbuf *heap_mbuf(size_t room)
{
    struct rte_mbuf *packet = heap_aligned(sizeof(*packet));

    packet->buf_addr = heap_resize(NULL, room);
    packet->buf_len = (uint16_t)room;
    packet->pool = &the_pool;
    packet->nb_segs = 1;
    rte_mbuf_refcnt_set(packet, 1);
    return packet;
}

static int pool_take(struct rte_mempool *pool, void **packets, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        packets[i] = heap_mbuf(RTE_PKTMBUF_HEADROOM + BUFFER_SIZE);
    return 0;
}

static int pool_give(struct rte_mempool *pool, void *const *packets, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        free(((struct rte_mbuf *)packets[i])->buf_addr);
        free(packets[i]);
    }
    return 0;
}

static int pool_prepare(struct rte_mempool *pool)
{
    return 0;
}

static unsigned pool_count(const struct rte_mempool *pool)
{
    return UINT16_MAX;
}

struct rte_mempool *heap_pool(void)
{
    static const struct rte_mempool_ops from_heap = {.name = "heap",
                                                     .alloc = pool_prepare,
                                                     .enqueue = pool_give,
                                                     .dequeue = pool_take,
                                                     .get_count = pool_count};

    the_pool.ops_index = rte_mempool_register_ops(&from_heap);
    INVARIANT(the_pool.ops_index >= 0);
    return &the_pool;
}
