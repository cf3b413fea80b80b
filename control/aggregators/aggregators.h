/*
 * Aggregators: replica groups of a built-in lifecycle kind, whose outputs summarise a subnet.
 * Every node has the whole directory, so a replica needs no state and no other replica. The control
 * core's thread.
 */
#pragma once

#include "control/aggregators/survey.h"
#include "control/job.h"

#define TEMPLATE_PREFIX "templates/"
#define RESERVATION_PREFIX "reservations/"

/* aggregator_kind.c. Before the node starts, and before its plugins are loaded. */
int aggregator_register(struct kinds *kinds, struct error *error);

/* survey.c. NULL if this node cannot be that aggregator. */
struct survey *survey_take(struct control *control, const struct daemon_record *record,
                           struct error *error);

/* visibility.c */
struct subnet node_subnet(const struct node_record *node);
struct subnet own_subnet(const struct control *control);
/* NULL unless they are an aggregator's. */
json_t *group_aggregator_settings(const struct group_record *group);
json_t *daemon_aggregator_settings(const struct daemon_record *record);
/* These take such settings, and allow everything with NULL. */
bool summaries_may_reach(const json_t *settings, const struct node_record *node);
/* Fails the job, and says so, unless this node may give out the summaries. */
bool job_require_visible(struct job *job, const json_t *settings);
/* Whether an edge may carry outputs to where the other daemon is, and where it is moving. */
bool edge_is_visible(const struct directory *directory, const struct daemon_record *from,
                     const struct daemon_record *to);

/* registry.c */
/* The group that the job names. Fails the job, and gives NULL, unless it is of aggregators. */
const struct group_record *job_aggregator(struct job *job);
job_step api_aggregator_spawn, api_aggregator_scale, api_aggregator_ls, api_aggregator_rm;

/* templates.c */
/* A template's settings, or NULL. */
json_t *template_load(const struct control *control, const char *name);
job_step api_template_put, api_template_ls, api_template_rm;

/* query.c */
job_step api_aggregator_query, api_node_summary;

/* declared.c: stores the templates of this node's config, and makes the groups that are missing. */
void declared_start(struct control *control);

/* reservations.c */
/* Each resource, by name, as it stands now: {"name", "subnet", "node", "state", "holder", ...}. */
json_t *reservations_list(struct control *control);
job_step api_reserve, api_release, api_reservations;
