/* Answers ping. The worker whose queue the request came to. */
#pragma once

#include "drivers/frame.h"

/* `message` is the whole of an IPv4 packet's body. */
void icmp_receive(struct net_queue *queue, struct lane *lane, struct reader *message,
                  struct sender sender);
