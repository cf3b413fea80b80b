#include "drivers/xdp_pool.h"

#include <rte_malloc.h>
#include <rte_mbuf.h>
#include <rte_mbuf_pool_ops.h>

#include "drivers/tuning.h"

#define FLAGS (RTE_MEMPOOL_F_NO_SPREAD | RTE_MEMPOOL_F_NO_IOVA_CONTIG)

static void free_chunks(struct rte_mempool_memhdr *header, void *chunks)
{
    rte_free(chunks);
}

static bool populate(struct rte_mempool *pool, int numa_node)
{
    size_t size = (size_t)pool->size * XDP_CHUNK_SIZE;
    char *chunks = rte_malloc_socket(NULL, size, XDP_CHUNK_SIZE, numa_node);

    /* Only the kernel hands these to a device, so they need no I/O address. */
    if (chunks &&
        rte_mempool_populate_iova(pool, chunks, RTE_BAD_IOVA, size, free_chunks, chunks) > 0)
        return true;
    rte_free(chunks);
    return false;
}

struct rte_mempool *xdp_pool_create(const char *name, unsigned count, int numa_node)
{
    unsigned overhead = rte_mempool_calc_obj_size(0, FLAGS, NULL);
    struct rte_mempool *pool =
        rte_mempool_create_empty(name, count, XDP_CHUNK_SIZE - overhead, POOL_CACHE,
                                 sizeof(struct rte_pktmbuf_pool_private), numa_node, FLAGS);

    if (!pool || rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL) != 0 ||
        !populate(pool, numa_node)) {
        rte_mempool_free(pool);
        return NULL;
    }
    rte_pktmbuf_pool_init(pool, NULL);
    rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
    return pool;
}
