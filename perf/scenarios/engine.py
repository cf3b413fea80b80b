"""The graph engine: a chain of ops beside a bare loop, and the scorer alone and on a node."""

import statistics
import subprocess
from pathlib import Path

from rig import BUILD, Result, result_of, say, scratch_folder
from rounds import alternate, spread
from testbed import measure_daemon

ROUNDS = 5
NODE_ROUNDS = 3
CHAIN_OPS = 1000
CHAIN_EXECUTIONS = 20_000
SCORE = BUILD / "share" / "meshplane" / "score.onnx"
SCORE_OPS = 6
SCORE_EXECUTIONS = 10_000_000


def write_chain(path: Path) -> None:
    nodes = "".join(
        f'node {{ domain: "mesh.syscall" op_type: "PassThrough" input: "v{i}" output: "v{i + 1}" }}'
        for i in range(CHAIN_OPS))
    text = f'graph {{ input {{ name: "v0" }} output {{ name: "v{CHAIN_OPS}" }} {nodes} }}'
    encode = ["protoc-c", "-I/usr/include/onnx", "--encode=onnx.ModelProto", "onnx.proto"]
    path.write_bytes(subprocess.check_output(encode, input=text.encode()))


def execute(model: str | Path, count: int, ops: int) -> Result:
    return result_of([BUILD / "perf" / "executions", model, str(count), str(ops)])


def measure_chain() -> Result:
    ours: list[Result] = []
    floors: list[Result] = []
    with scratch_folder() as folder:
        write_chain(folder / "chain.onnx")
        for _ in range(ROUNDS):
            ours.append(execute(folder / "chain.onnx", CHAIN_EXECUTIONS, CHAIN_OPS))
            floors.append(execute("floor", CHAIN_EXECUTIONS, CHAIN_OPS))
    times, floor_times = (
        [round(result["ns"] / CHAIN_EXECUTIONS / CHAIN_OPS, 2) for result in results]
        for results in (ours, floors))
    say(f"chain: {times} ns for each op, floor {floor_times}")
    return {
        "ns_per_op": statistics.median(times),
        "floor_ns_per_op": statistics.median(floor_times),
        "ns_per_op_range": [min(times), max(times)],
        "allocations": sum(result["allocations"] for result in ours),
    }


def measure_node() -> Result:
    spawn = ["--kind", "graph", f"--set=model={SCORE}", "--set=input=raw", "--set=output=raw"]
    load = ["--size=16", "--outputs=each"]
    results = alternate(NODE_ROUNDS, node=lambda: measure_daemon(load, spawn))["node"]
    return {
        **spread("events_per_s", [result["events_per_s"] for result in results]),
        "events_verified": sum(result["outputs"] for result in results),
    }


def run() -> Result:
    chain = measure_chain()
    score = execute(SCORE, SCORE_EXECUTIONS, SCORE_OPS)
    return {
        **chain,
        "executions": SCORE_EXECUTIONS,
        "ns_per_execution": round(score["ns"] / SCORE_EXECUTIONS),
        "execution_allocations": score["allocations"],
        "memory_growth_bytes": score["growth_bytes"],
        **measure_node(),
    }
