#include "control/cluster/revocation.h"

void revocation_enforce(struct control *control)
{
    struct directory *directory = &control->directory;
    struct error error;

    if (!directory->revoked_grew)
        return;
    directory->revoked_grew = false;
    if (directory_is_revoked(directory, control->config->credentials->identity.public_key)) {
        error_format(&error, -EKEYREVOKED, REVOKED_FORMAT, control_name(control));
        control->driver.fatal(control->driver.driver, &error);
        return;
    }
    TAILQ_FOREACH_MUTABLE(session, &control->endpoint.open, link)
        if (directory_is_revoked(directory, session->certificate.public_key))
            session_end(session, -EKEYREVOKED, REVOKED_FORMAT, session->certificate.name);
}
