/*
 * A port made of kernel UDP sockets, one for each worker. The thread that opens the net opens and
 * closes them, and each is then its worker's.
 */
#pragma once

#include "drivers/port.h"

/* Sets up every worker's lane, and fills in the UDP port if the config left it 0. */
int socket_open(struct net *net, struct port *port, struct error *error);
void socket_close(struct net *net, const struct port *port);

/* A socket by itself, whose packets are said to come from the port `index`. */
int socket_listen(struct address address, uint16_t index, struct socket_lane **socket,
                  struct error *error);
void socket_destroy(struct socket_lane *socket);

unsigned socket_receive(struct net_queue *queue, struct socket_lane *socket,
                        struct rte_mbuf **packets, unsigned room);
/* The file to sleep on. The next socket_receive() reads it, however idle it was. */
int socket_watch(struct socket_lane *socket);
