/* What a command declares, and what it is given to run. meshctl has one thread. */
#pragma once

#include <jansson.h>

#include "common/failure.h"

enum parameter_type {
    PARAMETER_TEXT,
    PARAMETER_SWITCH, /* a flag without a value */
    PARAMETER_NAME,   /* of a daemon, kind or node */
    PARAMETER_NUMBER, /* from `min` to `max` */
    PARAMETER_CHOICE, /* one of the words in `value`, which '|' separates */
};

/* A flag such as "--kind", or an operand such as "NAME". Operands are taken in order. */
struct parameter {
    const char *name; /* NULL ends a table */
    enum parameter_type type;
    const char *help;
    const char *value;    /* what the help calls a flag's value */
    const char *fallback; /* stands for a value that is not given */
    bool required;
    bool repeats;
    uint64_t min;
    uint64_t max;
};

struct cli;

struct command {
    const char *name; /* one word, or a family and a word */
    const char *summary;
    const struct parameter *parameters;
    /* Prints its result, or fills the error and gives its code. */
    int (*run)(struct cli *cli);
};

struct argument {
    const struct parameter *parameter;
    const char *text;
};

struct cli {
    const struct command *command;
    struct argument *arguments;
    size_t argument_count;
    bool json;
    bool misused; /* the failure is the command line's, so the exit code is 2 */
    struct error error;
    struct mesh_client *client; /* once cluster_connect() has opened it */
};

/* In the order of the help, ended by NULL. */
extern const struct command *const commands[];
/* The flags that every command takes. */
extern const struct parameter common_parameters[];

extern const struct command init_command, issue_command, renew_command;
extern const struct command top_command, log_command, capture_command;
extern const struct command dev_up_command, dev_kill_command, dev_start_command, dev_down_command;
extern const struct command spawn_command, stop_command, migrate_command;
extern const struct command connect_command, disconnect_command;
extern const struct command ls_command, show_command, nodes_command, stats_command;
extern const struct command apply_command, explain_command, forget_command, revoke_command;
extern const struct command store_export_command, store_import_command;
extern const struct command migrations_command, state_command;
extern const struct command blob_put_command, blob_get_command, blob_ls_command, blob_rm_command;
extern const struct command checkpoint_take_command, checkpoint_ls_command, checkpoint_save_command;
extern const struct command checkpoint_inspect_command, checkpoint_restore_command,
    checkpoint_drop_command;
extern const struct command groups_command, promote_command, scale_command, fork_command;
extern const struct command lineage_command, poison_command;
extern const struct command aggregator_spawn_command, aggregator_scale_command;
extern const struct command aggregator_ls_command, aggregator_query_command, aggregator_rm_command;
extern const struct command reserve_command, release_command, reservations_command;
extern const struct command drain_command, maintenance_enter_command, maintenance_exit_command;
extern const struct command cordon_command, uncordon_command, restart_daemons_command;
extern const struct command clear_avoid_list_command, drop_replicas_command;
extern const struct command invalidate_placement_command, audit_command, status_command;
extern const struct command doctor_command;
extern const struct command publish_command, tail_command;
extern const struct command graph_check_command, graph_dot_command, graph_run_command;
extern const struct command graph_stats_command, graph_trace_command;

static inline bool parameter_is_flag(const struct parameter *parameter)
{
    return parameter->name[0] == '-';
}

/* Checks the words that follow the command's name, and keeps them in `cli`. */
int arguments_parse(struct cli *cli, char **words, size_t count);

bool argument_given(const struct cli *cli, const char *name);
/* The value that was given, or else the fallback, or else NULL. */
const char *argument_text(const struct cli *cli, const char *name);
/* Likewise, but 0 for none. */
uint64_t argument_number(const struct cli *cli, const char *name);
/* One of the values of a flag that repeats, or NULL past the last. */
const char *argument_at(const struct cli *cli, const char *name, size_t index);

/* Each copies one argument into a call's arguments, if it was given. */
int pass_text(json_t *to, const char *key, struct cli *cli, const char *name);
void pass_number(json_t *to, const char *key, const struct cli *cli, const char *name);

/* Fails as wrong usage: `return MISUSE(cli, "...");` */
#define MISUSE(cli, ...) ((cli)->misused = true, FAIL(&(cli)->error, -EINVAL, __VA_ARGS__))
