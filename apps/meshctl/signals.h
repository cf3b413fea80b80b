/* Lets a command clean up when it is asked to end. */
#pragma once

#include "common/failure.h"

/*
 * Holds back SIGINT, SIGTERM and SIGHUP, and ignores SIGPIPE, for the rest of the process. Gives a
 * descriptor that is readable once one of the three has come.
 */
int signals_catch(struct error *error);
