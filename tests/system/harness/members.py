"""What `meshctl nodes` and `meshctl ls` say, as conditions to wait on."""

from .waiting import wait_for

# For tests that lose a node. The others keep the defaults, which a busy machine cannot trip.
BRISK = {"heartbeat_ms": 50, "degraded_ms": 1000, "unreachable_ms": 2000}


def member(client, name):
    return next(node for node in client.json("nodes") if node["name"] == name)


def _matching(read, fields):
    found = read()
    return found if found.items() >= fields.items() else None


def wait_member(client, name, **fields):
    return wait_for(lambda: _matching(lambda: member(client, name), fields),
                    f"{name} to have {fields}")


def wait_daemon(client, name, **fields):
    return wait_for(lambda: _matching(lambda: client.show(name), fields),
                    f"'{name}' to have {fields}")


def wait_leader(client, other_than=None):
    def leader():
        names = [node["name"] for node in client.json("nodes") if node["leader"]]
        assert len(names) <= 1
        return names and names[0] != other_than and names[0]

    return wait_for(leader, "a leader")
