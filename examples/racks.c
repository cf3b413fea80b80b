/* The summariser `racks`: counts a subnet's working nodes by their `topology.rack`. */
#include <meshplane/summariser.h>
#include <string.h>

static int summarise(struct mesh_fold *fold)
{
    for (size_t i = 0; i < fold->node_count; i++) {
        const struct mesh_fold_node *node = fold->nodes[i];
        const char *rack = node->capability(node, "topology.rack");
        if (strcmp(node->state, "faulty") == 0)
            continue;
        /* "other" is made first, so it has room however many racks there are. */
        int status = fold->add(fold, "other", 0);
        if (status == 0 && (!rack || fold->add(fold, rack, 1) < 0))
            status = fold->add(fold, "other", 1);
        if (status < 0)
            return status;
    }
    return 0;
}

MESH_SUMMARISER(.id = "racks", .summarise = summarise);
