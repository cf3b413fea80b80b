/* The list of commands. Each is declared, with its flags, in the file that runs it. */
#include "apps/meshctl/command.h"

const struct command *const commands[] = {
    &dev_up_command,  &dev_kill_command,   &dev_start_command,    &dev_down_command,
    &spawn_command,   &stop_command,       &migrate_command,      &apply_command,
    &connect_command, &disconnect_command, &publish_command,      &tail_command,
    &ls_command,      &show_command,       &explain_command,      &nodes_command,
    &stats_command,   &forget_command,     &store_export_command, &store_import_command,
    &init_command,    &issue_command,      &revoke_command,       NULL,
};

const struct parameter common_parameters[] = {
    {"--config", PARAMETER_TEXT, "The client.toml to use, in place of $MESHPLANE_CONFIG",
     .value = "FILE"},
    {"--json", PARAMETER_SWITCH, .help = "Print the result, or the error, as JSON"},
    {"--help", PARAMETER_SWITCH, .help = "Show the help"},
    {0},
};
