"""What `meshctl status` says, as conditions to wait on."""

from .waiting import wait_for

# So that a test need not sit out the ramp or a cooldown.
QUICK = {"tick_ms": 100, "recovery_ms": 200, "stabilization_ms": 0, "pull_cooldown_ms": 0}


def status(client, node):
    return client.json("status", node)


def wait_status(client, node, condition, what):
    """Gives what the condition makes of the node's snapshot."""
    return wait_for(lambda: condition(status(client, node)), f"{what} on {node}")


def named(rows, name):
    return next((row for row in rows if row["name"] == name), {})


def wait_supervised(client, node, name, **fields):
    def matching(snapshot):
        row = named(snapshot["daemons"], name)
        return row.items() >= fields.items() and row

    return wait_status(client, node, matching, f"'{name}' to have {fields}")


def wait_ticks(client, node, count):
    """Gives the snapshot, that many ticks from now."""
    then = status(client, node)["counts"]["ticks"] + count
    return wait_status(client, node, lambda now: now["counts"]["ticks"] >= then and now, "ticks")


def actions(snapshot, kind, disposition="dispatched"):
    return [action for action in snapshot["recent_actions"]
            if (action["kind"], action["disposition"]) == (kind, disposition)]


def wait_holders(client, name, condition):
    """Until the leader has nothing more to order for the chain. Gives the set of its holders."""
    def settled():
        # The leader may be a node that has just been killed.
        snapshot = client.json("status", client.json("status")["leader"] or "n1", status=None)
        chain = named(snapshot.get("replicas", ()), name)
        holders = set(chain.get("holders", ()))
        return (chain and not chain["pulling"] and len(holders) == chain["desired"]
                and condition(holders) and holders)

    return wait_for(settled, f"the holders of '{name}'")


def nodes_by_daemon(client):
    return {daemon["name"]: daemon["node"] for daemon in client.json("ls")}
