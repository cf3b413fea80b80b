"""`meshctl graph check`, `dot` and `run`, and what they say of models that are wrong."""

import json

import numpy as np
import onnx
import pytest

from harness.build import EXAMPLE_GRAPHS, HEADERS, MESHCTL, SOURCE
from harness.graphs import FLOAT, function, model, node, syscall

SCORE = EXAMPLE_GRAPHS / "score.onnx"
ROWS = {"x": (FLOAT, ["N", 4])}


def test_check_describes_the_modules(graphs):
    assert json.loads(graphs.command("check", SCORE, "--json").output)["modules"] == [{
        "name": "main", "ops": 6, "inputs": [{"name": "flow", "type": "float[?,4]"}],
        "outputs": [{"name": "score", "type": "float[?,1]"}]}]
    said = graphs.command("check", EXAMPLE_GRAPHS / "ask.onnx", "--set=targets=main,server").output
    assert b"module main, ops: 1\n  input  numbers float[?]\n" in said
    assert b"module server, ops: 4\n" in said


def test_the_examples_are_valid_onnx():
    for name in ("ask", "score"):
        onnx.checker.check_model(str(EXAMPLE_GRAPHS / f"{name}.onnx"))


def huge_initializer():
    made = model([], {}, "w")
    made.graph.initializer.add(name="w", data_type=FLOAT, dims=[2**40, 2**40])
    return made


def short_initializer():
    made = model([], {}, "w")
    made.graph.initializer.add(name="w", data_type=FLOAT, dims=[1000], raw_data=b"1234")
    return made


def external_initializer():
    made = model([], {}, "w", {"w": 1.0})
    made.graph.initializer[0].data_location = onnx.TensorProto.EXTERNAL
    return made


def deeply_nested():
    data = b""
    for field in [1, 5, 6][::-1] * 5000 + [7]:  # graph, node, attribute, graph...
        length, size = bytearray(), len(data)
        while size > 127:
            length.append(size & 127 | 128)
            size >>= 7
        data = bytes([field << 3 | 2, *length, size]) + data
    return data


@pytest.mark.parametrize("make, said", [
    (lambda: model([node("Conv", "x x", "y", "edge")], ROWS, "y"),
     "unsupported: node 'edge' (Conv) of 'main': the op is not supported"),
    (lambda: model([node("Add", "x b", "a", "first"), node("Neg", "a", "b", "second")], ROWS, "b"),
     "invalid: node 'second' (Neg) of 'main': it is in a cycle"),
    (lambda: model([node("Relu", "x", "r"), node("MatMul", "r w", "y", "layer")], ROWS, "y",
                   {"w": np.zeros((5, 2), np.float32)}),
     "invalid: node 'layer' (MatMul) of 'main': the shapes float[?,4] and float[5,2] cannot be"),
    (lambda: SCORE.read_bytes()[:200], "damaged: cannot read the model: it is truncated"),
    (lambda: b"", "it has no graph"),
    (lambda: b"version https://git-lfs.github.com/spec/v1\n", "it is not an ONNX ModelProto"),
    (deeply_nested, "nested over the limit of 32 deep"),
    (huge_initializer, "too_large: the initializer 'w': float[1099511627776,1099511627776] is over "
                       "the limit tensor_bytes, of 67108864"),
    (lambda: model([], {"x": (FLOAT, [2**31, "N"])}, "x"),
     "the input 'x' of 'main': float[2147483648,1] is over"),
    (lambda: model([node("Mul", "a b", "y", "outer")], {}, "y",
                   {"a": np.ones((9000, 1)), "b": np.ones(9000)}),
     "node 'outer' (Mul) of 'main': double[9000,9000] is over the limit tensor_bytes"),
    (lambda: model([node("MatMul", "x x", "y")], {"x": (FLOAT, [4000, 4000])}, "y"),
     "is over the limit of 2147483648 multiplications"),
    (short_initializer, "float[1000] takes 4000 bytes of data, and has 4"),
    (external_initializer, "export the model as one file"),
    (lambda: model([], {"x": (onnx.TensorProto.FLOAT16, [1])}, "x"), "the type float16 (10) is"),
    (lambda: model([node("Cast", "x", "y", to=16)], ROWS, "y"),
     "node '#0' (Cast) of 'main': the type bfloat16"),
    (lambda: model([node("Relu", "x", "y")], ROWS, "y", opset=9), "opset 9 is too old"),
    (lambda: model([node("Relu", "x", "y", leak=1)], ROWS, "y"), "its attribute 'leak' is not"),
])
def test_a_bad_model_gets_an_error_that_names_the_node_or_the_limit(graphs, make, said):
    assert said in graphs.refused(make())


def test_tensors_that_are_huge_only_together_meet_the_memory_limit(graphs):
    doublings = [node("Concat", f"v{i} v{i}", f"v{i + 1}", axis=0) for i in range(15)]
    copies = [node("Neg", "v15", f"c{i}") for i in range(200)]
    made = model(doublings + copies, {"v0": None}, "c199")

    said = graphs.refused(made, np.ones(1), flags=["--set=preset=edge"])
    assert "limit memory_bytes, of 33554432" in said


def test_names_stay_text(graphs):
    name = 'a"]; \\N &lt; \x1b[2J é'
    made = model([node("Neg", "x", "y", name), node("l:f", "y", "z")], {"x": None}, "z",
                 functions=[function("l:f", "p", "q", [node("Abs", "p", "q")])])
    path = graphs.save(made.SerializeToString().replace(b"\x01x", b"\x01\xff"))

    drawn = graphs.command("dot", path).output.decode()
    assert r'[shape=box, label="Neg\na\"]; \\N &amp;lt; ?[2J é"];' in drawn
    assert drawn.count("subgraph cluster_") == 2 and drawn.count(" -> ") == 5
    assert json.loads(graphs.command("dot", path, "--json").output) == {"dot": drawn}
    checked = json.loads(graphs.command("check", path, "--json").output)
    assert checked["modules"][0]["inputs"] == [{"name": "?", "type": None}]


def test_run_checks_its_inputs(graphs):
    made = onnx.load(str(SCORE))
    flows = np.zeros((2, 4), np.float32)

    assert "'flow' takes float[?,4], not double[2,4]" in graphs.refused(made, flows.astype(float))
    assert "'main' takes 1 inputs, not 2" in graphs.refused(made, flows, flows)
    assert "it is truncated" in graphs.refused(made, graphs.save(flows).read_bytes()[:-1])
    assert "takes default|edge" in graphs.refused(made, flows, flags=["--set=preset=tiny"])


def test_run_bootstraps_skips_time_and_takes_libraries_and_components(graphs, tmp_path):
    graphs.processes.run("cc", "-shared", "-fPIC", f"-I{HEADERS}", SOURCE / "examples" / "smooth.c",
                         "-o", tmp_path / "smooth.so")
    library = model([], {}, "", functions=[function("lib:nap", "a", "b", [
        syscall("Sleep", "a", "b", delay_ns=3600 * 10**9)])])
    prime = function("mesh.bootstrap:main", "", "", [
        node("Constant", "", "first", value_float=100.0),
        node("example.smooth:Smooth", "first", "", slot="s")])
    made = model([node("lib:nap", "x", "late"),
                  node("example.smooth:Smooth", "late", "y", slot="s")],
                 {"x": None}, "y", functions=[prime])
    flags = [f"--set=library={graphs.save(library)}", "--set=s.weight=25",
             "--component", tmp_path / "smooth.so"]

    assert graphs.run(made, np.float32(20), flags=flags) == [80]
    assert "no function or component has the domain lib" in graphs.refused(made)


def test_run_traces_and_says_which_outputs_got_no_value(graphs, tmp_path):
    made = model([syscall("Gate", "x x", "open shut", "door")], {"x": None}, "open shut")
    (tmp_path / "output_0.pb").touch()

    run = graphs.command("run", graphs.save(made), graphs.save(np.bool_(False)), "--out", tmp_path,
                         "--trace", "--json")

    assert json.loads(run.output)["outputs"] == [
        {"name": "shut", "type": "bool[]", "file": str(tmp_path / "output_1.pb")}]
    assert "execution 1: door (Gate), " in run.errors
    assert "the output 'open' got no value" in run.errors
    assert not (tmp_path / "output_0.pb").exists()


def test_meshctl_does_not_link_dpdk_or_openblas(processes):
    linked = processes.run("ldd", MESHCTL).output
    assert b"protobuf-c" in linked and b"blas" not in linked and b"librte" not in linked
