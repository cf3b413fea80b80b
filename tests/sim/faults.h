/* What goes wrong. Each seed enables its own mix, so that no one fault drowns out the others. */
#pragma once

void faults_start(void);
/* Mends everything, and starts every node that is down. */
void faults_stop(void);
/* A move is at its most delicate on this node, which is the moment to strike now and then. */
void faults_on_cutover(unsigned node);
