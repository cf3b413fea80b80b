/*
 * The source's side of a move. The worker's thread.
 *
 * The daemon keeps serving while the target follows it. Once the hand-over has been sent, only two
 * things may make it serve here again: the target's refusal, or the store's word.
 */
#pragma once

#include "dataplane/daemon/resident.h"

/* Carries out ORDER_MOVE_START, and the orders that follow it. */
int departure_start(struct resident *resident, const struct order *order, struct error *error);
void departure_obey(struct resident *resident, const struct order *order);
/* Drops the resident's departure, if it has one, without a word to the control core. */
void departure_discard(struct resident *resident);

enum pressure departure_pressure(const struct departure *departure);
/* The oldest output that the snapshot has yet to take, or UINT64_MAX. */
uint64_t departure_oldest_needed(const struct departure *departure);
enum move_phase departure_phase(const struct departure *departure);
/* The daemon may have logged more inputs. */
void departure_wake(struct departure *departure);

/* The lane's hooks. */
void departure_receive(struct host *host, struct connection *connection, const struct move_key *key,
                       enum move_message type, struct reader *body);
bool departures_fill(struct host *host, struct connection *connection);
void departures_disconnect(struct host *host, struct connection *connection);
