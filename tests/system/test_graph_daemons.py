"""The kind `graph` on real nodes: events, requests between daemons, moves and failovers."""

import os

import numpy as np
import onnx
import pytest

from harness.build import EXAMPLE_GRAPHS
from harness.client import to_lines
from harness.graphs import FLOAT, INT64, STRING, function, model, node, syscall, wire
from harness.groups import wait_active, wait_group
from harness.members import BRISK
from harness.streams import assert_same, numbered, stream_across_moves
from harness.waiting import wait_for

SCORE, ASK = EXAMPLE_GRAPHS / "score.onnx", EXAMPLE_GRAPHS / "ask.onnx"
ONE_INTEGER = {"x": (INT64, [])}


def counter(client, name, key):
    return client.json("graph", "stats", name)[key]


def wait_counter(client, name, key, value):
    wait_for(lambda: counter(client, name, key) == value, f"{key} of '{name}' to be {value}")


def connect_pair(client, asker, answerer):
    client.run("connect", asker, answerer)
    client.run("connect", answerer, asker, "--feedback")


def test_the_scoring_model_agrees_with_numpy_across_moves(cluster):
    client = cluster.up(3)
    client.spawn("scorer", "graph", "n1", model=SCORE, output="values")
    flows = np.random.default_rng(2).integers(0, [1000, 100_000, 60, 1000], (4000, 4))
    weights = {each.name: onnx.numpy_helper.to_array(each)
               for each in onnx.load(str(SCORE)).graph.initializer}
    units = np.maximum(np.log1p(flows) @ weights["w1"] + weights["b1"], 0)
    expected = 1 / (1 + np.exp(-(units @ weights["w2"] + weights["b2"])))

    stream_across_moves(client, "scorer", [b"%d %d,%d, %d" % tuple(flow) for flow in flows],
                        [("scorer", "--to", "n3"), ("scorer", "--to", "n2")])

    scores = [[float(line)] for line in client.tail("scorer", len(flows))]
    np.testing.assert_allclose(scores, expected, rtol=1e-4)
    assert counter(client, "scorer", "incarnation") == 3
    assert counter(client, "scorer", "executions") == len(flows)


def test_an_engine_on_each_worker_uses_openblas_on_that_worker_alone(cluster, graphs):
    client = cluster.up(workers=2)
    pid = cluster["n1"].process.pid
    weights = np.random.default_rng(3).integers(-3, 4, (128, 128)).astype(np.float32)
    path = graphs.save(model([node("Mul", "x w", "m"), node("MatMul", "m w", "p"),
                              node("ReduceSum", "p", "y")],
                             {"x": (FLOAT, [])}, "y", {"w": weights}))
    client.run("blob", "put", path)  # which starts the threads of the control core's pool
    threads = len(os.listdir(f"/proc/{pid}/task"))
    assert "openblas" not in open(f"/proc/{pid}/maps").read()
    numbers = [number % 50 for number in range(1000)]

    client.run("spawn", "e", "--kind=graph", "--replicas=workers", f"--set=model={path}",
               "--set=output=values")
    members = wait_group(client, "e", health="healthy")["members"]
    for publish in [client.start("publish", name, input=to_lines([b"%d" % x for x in numbers]))
                    for name in ("e.0", "e.1")]:
        publish.wait()

    assert sorted(member["worker"] for member in members) == [0, 1]
    total = int((weights @ weights).sum())
    for name in ("e.0", "e.1"):
        assert [float(y) for y in client.tail(name, len(numbers))] == [x * total for x in numbers]
    assert "openblas" in open(f"/proc/{pid}/maps").read()
    assert len(os.listdir(f"/proc/{pid}/task")) == threads


def in_flight_model():
    """
    Each event sleeps, and asks a server that answers only when it is told to. The join of the two
    and the event goes through a component, and into a queue that a timer drains.
    """
    server = function("test:server", "go", "", [
        wire("Recv", "", "x request", port="p"),
        syscall("Serialize.Enqueue", "x", "", name="xs"),
        syscall("Serialize.Enqueue", "request", "", name="requests"),
        syscall("Serialize.Dequeue", "go", "old_x", name="xs"),
        syscall("Serialize.Dequeue", "go", "old_request", name="requests"),
        node("Mul", "old_x old_x", "square"),
        wire("Respond", "old_request square", ""),
    ])
    return model([
        syscall("Sleep", "x", "slept", delay_ns=10**9),
        wire("Request", "x", "square", peer="server", port="p", timeout_ns=10**12),
        node("Add", "square x", "partial"),
        node("Add", "partial slept", "sum"),
        node("example.smooth:Smooth", "sum", "smooth"),
        syscall("Serialize.Enqueue", "smooth", "", name="done"),
        syscall("Interval", "", "tick", period_ns=10**7),
        syscall("Serialize.Dequeue", "tick", "y", name="done"),
    ], {"x": (FLOAT, [])}, "y", functions=[server])


@pytest.mark.parametrize("disturbance", ["migrate", "failover"])
def test_a_graph_with_work_in_flight_gives_the_outputs_of_an_undisturbed_run(
        cluster, graphs, disturbance):
    client = cluster.up(3, cluster=BRISK, daemons={"sync_ms": 200})
    path = graphs.save(in_flight_model())
    flags = ["--standbys", 1, "--ack", "replicated"] if disturbance == "failover" else []
    for name, place in (("still", ["n1"]), ("shaken", ["n2", *flags])):
        client.spawn(name, "graph", *place, model=path, peers=f"server:{name}-server")
        client.spawn(f"{name}-server", "graph", "n1", model=path, targets="server")
        connect_pair(client, name, f"{name}-server")
    for name in ("still", "shaken"):
        client.publish(name, [b"1", b"2", b"3", b"4"])
    wait_counter(client, "shaken-server", "wire.received", 4)

    if disturbance == "migrate":
        client.migrate("shaken", "n3")
    else:
        wait_group(client, "shaken", health="healthy")
        cluster["n2"].kill()
        wait_active(client, "shaken", other_than="n2")

    assert counter(client, "shaken", "incarnation") > 1
    assert counter(client, "shaken", "executions.live") == 4
    assert counter(client, "shaken", "pending_async.count") >= 4
    for name in ("still", "shaken"):
        client.publish(name, [b"5"])
        wait_counter(client, f"{name}-server", "wire.received", 5)
        client.publish(f"{name}-server", [b"go"] * 5)
    assert client.tail("still", 5) == [b"y 3", b"y 5.5", b"y 10.25", b"y 17.125", b"y 26.0625"]
    assert client.tail("shaken", 5) == client.tail("still", 5)
    assert client.stat("shaken", "errors") == 0


def test_a_graph_starts_from_its_checkpoint_when_the_node_with_its_model_is_lost(cluster, graphs):
    client = cluster.up(3, cluster=BRISK)
    path = graphs.save(model([syscall("CorrelateTag", "x", "tag")], ONE_INTEGER, "tag"))
    cluster.client(via="n2").json("spawn", "g", "--kind=graph", "--node=n2", f"--set=model={path}")
    client.publish("g", [b"0", b"0"])
    client.run("checkpoint", "take", "g")

    cluster["n2"].kill()
    wait_for(lambda: (shown := client.show("g"))["restarts"] and shown["state"] == "running",
             "the restart")

    client.publish("g", [b"0"])
    assert client.tail("g", 1) == [b"tag 3"]


def test_requests_cross_nodes_while_both_ends_move(cluster):
    client = cluster.up(2, link="memif", workers=2)
    client.spawn("client", "graph", "n1", model=ASK)
    client.spawn("server", "graph", "n2", model=ASK, targets="server")
    connect_pair(client, "client", "server")
    count = 8000

    stream_across_moves(client, "client", [b"%d %d" % (x, x + 2) for x in range(count)],
                        [("server", "--to", "n1", "--worker", 1), ("client", "--to", "n2")])

    assert_same(client.tail("client", count), [b"mean %d" % (x + 1) for x in range(count)])
    assert counter(client, "server", "metric.answered") == count
    assert client.tail("client", 1, "--envelopes")[0].startswith(b"\0meshenv\1")


def test_two_daemons_that_flood_each_other_with_requests_do_not_deadlock(cluster, graphs):
    client = cluster.up(2)
    path = graphs.save(model([
        wire("Request", "x ballast", "y", peer="other", port="x,ballast", timeout_ns=10**12),
        wire("Recv", "", "asked request", port="x"),
        wire("Recv", "", "load", port="ballast"),
        wire("Respond", "request asked load", ""),
    ], ONE_INTEGER, "y", {"ballast": np.zeros(1000, np.uint8)}))
    for name, other, place in (("a", "b", "n1"), ("b", "a", "n2")):
        client.spawn(name, "graph", place, "--ring", 65536, model=path, peers=f"other:{other}",
                     output="values", pending=16384)
    client.run("connect", "a", "b", "--feedback")
    client.run("connect", "b", "a", "--feedback")
    events = numbered(20_000)
    subscribers = [client.subscriber(name, "--lossless", "--count", len(events)) for name in "ab"]

    publishers = [client.start("publish", name, input=to_lines(events)) for name in "ab"]

    for publish, subscriber, name in zip(publishers, subscribers, "ab"):
        publish.wait()
        assert_same(subscriber.finish(), events)
        assert client.stat(name, "errors") == 0


def test_a_busy_graph_holds_its_producers_back_and_fails_nothing(cluster):
    client = cluster.up(2)
    client.spawn("feeder", "echo")
    client.spawn("client", "graph", "n1", model=ASK, pending=20, edges="events")
    client.spawn("server", "graph", "n2", model=ASK, targets="server")
    connect_pair(client, "client", "server")
    client.run("connect", "feeder", "client")
    events = numbered(500)

    client.publish("feeder", events)

    assert_same(client.tail("client", len(events)), [b"mean " + event for event in events])
    assert client.stat("client", "errors") == 0


def test_outputs_past_the_budget_of_an_input_wait_in_order_and_move(cluster, graphs):
    client = cluster.up(2)
    names = [f"y{index}" for index in range(20)]
    path = graphs.save(model([syscall("Tee", "x", " ".join(names)),
                              syscall("OnTrigger", "y19", "end")],
                             {"x": None}, " ".join([*names, "end"])))
    client.spawn("g", "graph", "n1", "--ring", 4 << 20, model=path)
    events = [b"a" * 10**6, b"b"]
    subscriber = client.subscriber("g", "--lossless", "--count", 42, stalled=True)

    client.publish("g", events[:1])
    backlog = counter(client, "g", "backlog.bytes")
    client.migrate("g", "n2")
    publish = client.start("publish", "g", input=to_lines(events[1:]))

    assert counter(client, "g", "backlog.bytes") == backlog > 0
    assert_same(subscriber.finish(), [
        line for event in events
        for line in [*(name.encode() + b" " + event for name in names), b"end"]])
    publish.wait()
    assert client.stat("g", "errors") == counter(client, "g", "backlog.bytes") == 0


def test_the_op_budget_covers_all_the_polls_of_an_input(cluster, graphs):
    client = cluster.up()
    path = graphs.save(model([
        wire("Send", "x", "", peer="self", port="p"), wire("Recv", "", "left", port="p"),
        node("Sub", "left one", "less"), node("Greater", "left one", "goes_on"),
        syscall("Gate", "less goes_on", "again done"),
        wire("Send", "again", "", peer="self", port="p"),
    ], ONE_INTEGER, "done", {"one": np.int64(1)}))
    client.spawn("g", "graph", model=path, ops_per_poll=10)

    client.publish("g", [b"50"])

    assert client.tail("g", 1) == [b"done 0"]
    assert counter(client, "g", "ops") == 200
    assert client.stat("g", "timers_fired") >= 19


def test_only_the_first_daemon_of_a_peer_takes_its_envelope(cluster, graphs):
    client = cluster.up()
    path = graphs.save(model([wire("Send", "x", "", peer="a", port="p"),
                              wire("Recv", "", "got", port="p")], ONE_INTEGER, "got"))
    client.spawn("sender", "graph", model=path, peers="a:d1,a:d2")
    for name in ("d1", "d2"):
        client.spawn(name, "graph", model=path)
        client.run("connect", "sender", name)

    client.publish("sender", [b"7"])

    assert client.tail("d1", 1) == [b"got 7"]
    client.wait_stat("d2", "events", 1)
    assert counter(client, "d2", "wire.received") == 0


def test_the_formats_of_events_and_outputs(cluster, graphs):
    client = cluster.up()
    inputs = {"a": (INT64, [2]), "b": (FLOAT, ["N", 2]), "c": (STRING, [])}
    three = graphs.save(model([], inputs, "a b c"))
    pair = graphs.save(model([node("Neg", "x", "y")], {"x": (onnx.TensorProto.INT8, ["N"])}, "y"))
    client.spawn("text", "graph", model=three)
    client.spawn("raw", "graph", model=pair, input="raw", output="values")
    client.spawn("next", "graph", model=pair, output="raw")
    client.run("connect", "raw", "next")
    bad = [b"1", b"1 2.5", b"1,,2", b"1 2,", b"9" * 20 + b" 1", b";1 2 3", b";1e99 1", b"1 2\0",
           b"1\r2", b"; "]

    client.publish("text", [b"\xef\xbb\xbf1,\t-2;0.1 1e20 nan -inf;a;b", *bad, b";;c", b"3 4\r"])
    client.publish("raw", [b"\1\xfe"])

    assert client.tail("text", 5) == [b"a 1 -2", b"b 0.1 1e+20 nan -inf", b"c a;b", b"c c",
                                      b"a 3 4"]
    assert client.stat("text", "errors") == len(bad)
    assert "the input 'a': 1 numbers do not fill int64[2]" in cluster["n1"].log
    assert "the input 'a': value 2, '2.5', is no int64" in cluster["n1"].log
    assert client.tail("raw", 1) == [b"-1 2"]
    assert client.tail("next", 1) == [b"\1\xfe"]


def test_an_envelope_is_for_its_daemon_alone_and_no_client_can_forge_one(cluster, graphs):
    client = cluster.up()
    path = graphs.save(model([wire("Send", "x", "", peer="b", port="p"),
                              wire("Recv", "", "got", port="p")], {"x": None}, "x got"))
    client.spawn("a", "graph", model=path, output="raw")
    for name in "bc":
        client.spawn(name, "graph", model=path)
        client.run("connect", "a", name)

    client.publish("a", [b"hello"])
    envelope = client.run("tail", "a", "--from=2", "--count=1", "--envelopes").output[:-1]
    assert client.tail("b", 1) == [b"got hello"]
    client.publish("b", [envelope])
    client.publish("a", [envelope])

    client.wait_stat("c", "events", 3)
    assert client.tail("b", 3)[1:] == [b"x " + envelope, b"got " + envelope]
    assert client.stat("c", "outputs") == 0
    assert counter(client, "c", "edges.ignored") == 1
    assert "may not start as an envelope does" in cluster["n1"].log


def test_bootstrap_the_start_phase_and_a_library_run_once(cluster, graphs):
    client = cluster.up(2)
    library = graphs.save(model([], {}, "", functions=[function("mesh.bootstrap:main", "", "", [
        node("Constant", "", "k", value_int=100),
        syscall("Sleep", "k", "late", delay_ns=10**8),
        syscall("Hold.Stash", "late", "", name="base")])]))
    path = graphs.save(model([
        syscall("Hold.Flush", "x", "base", name="base", keep=1), node("Add", "x base", "y"),
        syscall("LifecyclePhase", "", "start", phase="start"),
        syscall("Hold.Flush", "start", "started", name="base", keep=1)], ONE_INTEGER, "y started"))
    client.spawn("g", "graph", model=path, library=library)

    client.publish("g", [b"1"])
    client.migrate("g", "n2")
    client.publish("g", [b"2"])

    assert client.tail("g", 3) == [b"started 100", b"y 101", b"y 102"]


def test_tracing_is_switched_at_run_time(cluster):
    client = cluster.up(2)
    client.spawn("scorer", "graph", "n2", model=SCORE)
    client.spawn("other", "counter")
    client.publish("scorer", [b"1 1 1 1"])

    assert client.json("graph", "trace", "scorer", "--switch=on")["spans"] == []
    client.publish("scorer", [b"1 1 1 1"])
    spans = client.json("graph", "trace", "scorer", "--switch=off")["spans"]
    client.publish("scorer", [b"1 1 1 1"])

    assert [span["op"] for span in spans if span["execution"] == 2] == [
        "Add", "Log", "Gemm", "Relu", "Gemm", "Sigmoid"]
    assert [span["name"] for span in spans if not span["op"]] == ["ingress", "frontier", "poll"]
    assert client.json("graph", "trace", "scorer") == {"tracing": False, "dropped": 0, "spans": []}
    assert "answers no questions" in client.refused("graph", "stats", "other")
    assert cluster.client("client").refused("graph", "stats", "scorer").startswith("forbidden")


def test_a_spawn_that_cannot_work_says_why(cluster, graphs, tmp_path):
    client = cluster.up()
    unsupported = graphs.save(model([node("Conv", "x x", "y", "edge")], ONE_INTEGER, "y"))

    def refusal(*settings):
        return client.refused("spawn", "g", "--kind=graph", *(f"--set={each}" for each in settings))

    assert "it needs a model: add --set model=FILE" in refusal()
    assert "No such file" in refusal(f"model={tmp_path}/none.onnx")
    assert "it has no graph" in refusal(f"model={graphs.save(b'')}")
    assert "there is no blob " + "0" * 64 in refusal("model=" + "0" * 64)
    assert "node 'edge' (Conv) of 'main': the op is not" in refusal(f"model={unsupported}")
    assert "the setting 'input' takes text|raw" in refusal(f"model={SCORE}", "input=csv")
    assert "the limit pending is at most" in refusal(f"model={SCORE}", f"pending={2**40}")
    assert client.json("ls") == []

    digest = client.json("blob", "put", SCORE)["digest"]
    client.spawn("g", "graph", model=digest)
    assert "'g' reads it" in client.refused("blob", "rm", digest)


def test_a_durable_graph_comes_back_from_its_journal(cluster, graphs):
    client = cluster.up(2)
    path = graphs.save(model([syscall("CorrelateTag", "x", "tag")], ONE_INTEGER, "tag"))
    client.spawn("g", "graph", "n2", "--ack", "durable", model=path)
    client.publish("g", [b"0", b"0"])

    cluster["n2"].kill()
    cluster.start()

    client.publish("g", [b"0"])
    assert client.tail("g", 3) == [b"tag 1", b"tag 2", b"tag 3"]
