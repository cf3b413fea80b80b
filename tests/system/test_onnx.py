"""The ai.onnx back end, against ONNX's own node tests and against numpy."""

from pathlib import Path

import numpy as np
import onnx
import pytest

from harness.graphs import FLOAT, function, load_tensor, model, node

NODE_TESTS = Path("/usr/share/libonnx-testdata/data/node")
OPS = set("""
    Add Sub Mul Div Neg Abs Sqrt Pow Exp Log MatMul Gemm ReduceSum ReduceMean ReduceMax ReduceMin
    ArgMax Reshape Flatten Shape Transpose Concat Slice Split Squeeze Unsqueeze Gather Identity
    Constant Cast Clip Equal Greater Less Where Relu LeakyRelu Sigmoid Tanh Softmax""".split())
TYPES = {np.float32: 1, np.uint8: 2, np.int8: 3, np.int32: 6, np.int64: 7, np.bool_: 9,
         np.float64: 11}
NUMBERS = [kind for kind in TYPES if kind is not np.bool_]


def assert_alike(actual, expected, what):
    expected = np.asarray(expected)
    assert (actual.dtype, actual.shape) == (expected.dtype, expected.shape), what
    if expected.dtype.kind == "f":
        np.testing.assert_allclose(actual, expected, rtol=1e-5, atol=1e-6, err_msg=what)
    else:
        np.testing.assert_array_equal(actual, expected, err_msg=what)


def is_supported(graph):
    types = {value.type.tensor_type.elem_type for value in [*graph.input, *graph.output]}
    return {each.op_type for each in graph.node} <= OPS and types <= set(TYPES.values())


@pytest.mark.parametrize("each_op_once", [
    True, pytest.param(False, marks=pytest.mark.unsanitized(reason="the other case has each op"))])
def test_onnxs_node_tests(graphs, each_op_once):
    found = {file: onnx.load(str(file)).graph for file in sorted(NODE_TESTS.glob("*/model.onnx"))}
    files = [file for file, graph in found.items() if is_supported(graph)]
    last_of_op = {found[file].node[-1].op_type: file for file in files}
    assert len(files) == 232 and last_of_op.keys() == OPS

    for file in last_of_op.values() if each_op_once else files:
        data = file.parent / "test_data_set_0"
        outputs = graphs.run_files(file, sorted(data.glob("input_*.pb")))
        expected = [load_tensor(path) for path in sorted(data.glob("output_*.pb"))]
        assert len(outputs) == len(expected) > 0
        for pair in zip(outputs, expected):
            assert_alike(*pair, file.parent.name)


def check_cases(graphs, cases, opset=21):
    """A case is an op, its inputs, its attributes and what it must give. One run has them all."""
    nodes, inputs, expected = [], {}, {}
    for number, (op, arrays, attributes, results) in enumerate(cases):
        results = results if isinstance(results, list) else [results]
        given = {f"i{number}_{place}": np.asarray(array) for place, array in enumerate(arrays)}
        wanted = {f"{op}{number}_{place}": result for place, result in enumerate(results)}
        nodes.append(node(op, " ".join(given), " ".join(wanted), **attributes))
        inputs |= given
        expected |= wanted
    forms = {name: (TYPES[array.dtype.type], array.shape) for name, array in inputs.items()}
    made = model(nodes, forms, " ".join(expected), opset=opset)

    outputs = graphs.run(made, *inputs.values(), flags=["--set", "invoke_inputs=256"])

    assert len(outputs) == len(expected)
    for output, (name, result) in zip(outputs, expected.items()):
        assert_alike(output, result, name)


@pytest.mark.parametrize("kind", NUMBERS)
def test_every_type_agrees_with_numpy(graphs, kind):
    chance = np.random.default_rng(1)

    def some(*shape):
        return chance.integers(-120, 120, shape).astype(kind)

    a, b = some(3, 1, 4, 5), some(2, 1, 5)
    wide, tall, bias = some(2, 1, 17, 33), some(3, 33, 9), some(9)
    divisor, mask = np.where(b == 0, kind(3), b), chance.random((4, 1)) < 0.5
    check_cases(graphs, [
        ("Add", [a, b], {}, a + b),
        ("Sub", [b, a], {}, b - a),
        ("Mul", [a, kind(7)], {}, a * np.full(1, 7, kind)),
        ("Div", [a, divisor], {}, (a / divisor).astype(kind)),
        ("Pow", [a, np.int64(2)], {}, a * a),
        ("Neg", [a], {}, -a),
        ("Abs", [a], {}, abs(a)),
        ("Relu", [a], {}, np.maximum(a, kind(0))),
        ("Clip", [a, kind(5), kind(50)], {}, a.clip(5, 50)),
        ("Equal", [a, a[:1]], {}, a == a[:1]),
        ("Greater", [a, b], {}, a > b),
        ("Less", [a, b], {}, a < b),
        ("Where", [mask, a, b], {}, np.where(mask, a, b)),
        ("MatMul", [wide, tall], {}, wide @ tall),
        ("MatMul", [wide[0, 0, 0], tall], {}, wide[0, 0, 0] @ tall),
        ("MatMul", [bias, bias], {}, bias @ bias),
        ("Gemm", [wide[0, 0].T, tall[0].T, bias], {"transA": 1, "transB": 1},
         wide[0, 0] @ tall[0] + bias),
        ("Gemm", [wide[0, 0], tall[0].T], {"transB": 1}, wide[0, 0] @ tall[0]),
        ("ReduceSum", [a, [0, -1]], {"keepdims": 0}, a.sum((0, -1), kind)),
        ("ReduceMean", [a, [2]], {}, a.mean(2, keepdims=True).astype(kind)),
        ("ReduceMax", [a], {"keepdims": 0}, a.max()),
        ("ReduceMin", [a, [0, 2]], {}, a.min((0, 2), keepdims=True)),
        ("ArgMax", [a], {"axis": 2, "keepdims": 0}, a.argmax(2)),
        ("Transpose", [a], {"perm": [2, 0, 3, 1]}, a.transpose(2, 0, 3, 1)),
        ("Concat", [a, a[:, :, :1]], {"axis": -2}, np.concatenate([a, a[:, :, :1]], -2)),
        ("Slice", [a, [-1, 1], [-2**63, 2**63 - 1], [3, 0], [-2, 1]], {}, a[1:, ..., ::-2]),
        ("Split", [a], {"axis": 3, "num_outputs": 2}, [a[..., :3], a[..., 3:]]),
        ("Gather", [a, np.int32([[0, -1], [2, 2]])], {"axis": 2}, a.take([[0, -1], [2, 2]], 2)),
        *[("Cast", [abs(a) % 100], {"to": number}, (abs(a) % 100).astype(to))
          for to, number in TYPES.items()],
    ])


def test_the_corners(graphs):
    least, empty = np.iinfo(np.int64).min, np.zeros((2, 0), np.float32)
    odd, x = np.float32([np.nan, 1e30, -1e30, -1.9]), np.linspace(0.1, 3, 6).reshape(2, 3)
    check_cases(graphs, [
        ("Div", [least, np.int64(-1)], {}, least),
        ("Pow", [np.int64([3, 2, -1]), np.int64([39, -1, -3])], {}, np.int64([3**39, 0, -1])),
        ("Cast", [odd], {"to": 6}, np.int32([0, 2**31 - 1, -2**31, -1])),
        ("Cast", [odd], {"to": 7, "saturate": 1}, np.int64([0, 2**63 - 1, least, -1])),
        ("Cast", [np.int64(2**62 + 1)], {"to": 2}, np.uint8(1)),
        ("ReduceMax", [odd], {}, np.float32([np.nan])),
        ("ReduceMax", [empty, [1]], {"keepdims": 0}, np.float32([-np.inf, -np.inf])),
        ("ReduceMin", [[True, False]], {}, np.bool_([False])),
        ("ReduceSum", [empty, [1]], {}, np.zeros((2, 1), np.float32)),
        ("MatMul", [empty, empty.T], {}, np.zeros((2, 2), np.float32)),
        ("Softmax", [empty], {}, empty),
        ("Equal", [[True, False], True], {}, np.bool_([True, False])),
        ("Sigmoid", [np.float32([-200, 200])], {}, np.float32([0, 1])),
        *[(op, [x], {}, getattr(np, op.lower())(x)) for op in ("Sqrt", "Exp", "Log", "Tanh")],
    ])


def test_what_opset_11_does_otherwise(graphs):
    x = np.arange(12.0).reshape(2, 1, 6) / 5
    check_cases(graphs, [
        ("Softmax", [x.reshape(2, 3, 2)], {},
         (np.exp(x) / np.exp(x).sum(2, keepdims=True)).reshape(2, 3, 2)),
        ("ReduceSum", [x], {"axes": [0]}, x.sum(0, keepdims=True)),
        ("Squeeze", [x], {"axes": [1]}, x[:, 0]),
        ("Unsqueeze", [x], {"axes": [-1]}, x[..., None]),
        ("Split", [x], {"axis": 2, "split": [1, 5]}, [x[..., :1], x[..., 1:]]),
    ], opset=11)


@pytest.mark.parametrize("op, arrays, attributes, said", [
    ("Add", [[1, 2], [1, 2, 3]], {}, "the shapes int64[2] and int64[3] do not broadcast"),
    ("Add", [1, 1.0], {}, "the types int64 and double do not match"),
    ("Sqrt", [4], {}, "its input 0 cannot be int64"),
    ("Div", [[1, 2], [1, 0]], {}, "it divides an integer by zero"),
    ("Gather", [[1, 2], 2], {}, "the index 2 is outside an axis of 2"),
    ("Reshape", [[1, 2], [2**62, 2**62, -1]], {}, "int64[2] cannot take the shape"),
    ("Reshape", [np.zeros(0), [0, 2**40]], {"allowzero": 1},
     "double[0,1099511627776] is over the limit tensor_bytes"),
    ("Slice", [[1, 2], [0], [1], [0], [0]], {}, "the axis 0 is named twice, or has a step of 0"),
    ("Split", [[1, 2], [-2**63]], {}, "its sizes do not add up"),
    ("Transpose", [[[1]]], {"perm": [0, 0]}, "its 'perm' is no order"),
    ("Unsqueeze", [[1], list(range(8))], {}, "a tensor has at most 8 dimensions"),
    ("ArgMax", [[1]], {"axis": -2**63}, "there is no axis"),
    ("Add", [np.zeros((9000, 1)), np.zeros(9000)], {},
     "double[9000,9000] is over the limit tensor_bytes"),
])
def test_inputs_that_an_op_cannot_take_fail_its_node(graphs, op, arrays, attributes, said):
    names = "abcde"[:len(arrays)]
    culprit = node(op, " ".join(names), "y", "culprit", **attributes)

    refusal = graphs.refused(model([culprit], dict.fromkeys(names), "y"), *map(np.asarray, arrays))

    assert f"node 'culprit' ({op}) of 'main': {said}" in refusal


def test_a_model_of_a_later_release_loads(graphs):
    def later_field(number, data):
        return bytes([number << 3 | 2, len(data)]) + data

    def scale(overload, op):
        factor = node("Constant", "", "k")
        factor.attribute.add(name="value_float", ref_attr_name="by", type=onnx.AttributeProto.FLOAT)
        made = function("lib:scale", "v", "w", [factor, node(op, "v k", "w")])
        made.MergeFromString(later_field(13, overload) + later_field(
            11, onnx.helper.make_attribute("by", 4.0).SerializeToString()))
        return made

    calls = [node("lib:scale", "x", "up"), node("lib:scale", "x", "down", by=2.0)]
    for call in calls:
        call.MergeFromString(later_field(8, call.output[0].encode()) + later_field(9, b""))
    made = model(calls, {"x": (FLOAT, [])}, "up down", opset=24,
                 functions=[scale(b"up", "Mul"), scale(b"down", "Div")])
    made.ir_version = 12

    assert graphs.run(made, np.float32(10)) == [40, 5]
