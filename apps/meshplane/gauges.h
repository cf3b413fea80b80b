/* The metrics that only a real process has: of its ports and its heap. The control core. */
#pragma once

#include "control/metrics/sheet.h"

struct net;

void measure_process(struct net *net, struct sheet *sheet);
