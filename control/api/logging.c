/* log: shows or changes what a node logs. */
#include "common/log.h"
#include "control/api/api.h"

static void set_level(struct job *job)
{
    const char *name = job_text(job, "level");
    enum log_level level = 0;

    if (job_pass_on_within(job, "log", CALL_TIMEOUT))
        return;
    while (name && log_level_names[level] && strcmp(name, log_level_names[level]) != 0)
        level++;
    if (!log_level_names[level]) {
        job_fail(job, -EINVAL, "'%.40s' is no log level", name);
        return;
    }
    if (name && level != log_get_level()) {
        /* Under the lower of the two, so that the change is in the log if either would have it. */
        log_set_level(MIN(level, log_get_level()));
        log_info("'%s' has set the log level to %s", job->caller.peer.name, name);
        log_set_level(level);
    }
    job_reply(job, json_pack("{ss ss}", "node", control_name(job->control), "level",
                             log_level_names[log_get_level()]));
}

/* {"node", "level"} */
void api_log(struct job *job)
{
    job_try_sync(job, set_level);
}
